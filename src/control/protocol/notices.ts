import type { Run } from './trigger-event.js';

export interface SubscribeOptions {
  /** Only what concerns this job. */
  readonly job?: string | undefined;
  /** Only what concerns this run, by its id. */
  readonly run?: string | undefined;
  /** Also what runs print. */
  readonly output?: boolean | undefined;
}

/** The first notice of a subscription. */
export interface SubscriptionStart {
  readonly type: 'start';
  /** The log has the output up to this time. */
  readonly time: number;
  readonly logFile: string;
  readonly hasFleet: boolean;
}

/** Later versions may add other types. */
export type Notice =
  /** A run is new or has changed, on this machine. It comes without its payload. */
  | { readonly type: 'run'; readonly run: Run }
  /** A line that a run has printed or, as `log`, that the daemon has logged about it. */
  | {
      readonly type: 'output';
      readonly job: string;
      readonly run: string;
      readonly stream: 'stdout' | 'stderr' | 'log';
      readonly text: string;
      readonly time: number;
    }
  /** Something else in a job's status has changed, such as a pause, or a run on another machine. */
  | { readonly type: 'job'; readonly job: string }
  /** The config has changed, or the state of the daemon or of its fleet. */
  | { readonly type: 'daemon' }
  /** The subscriber was too slow, and notices were dropped here. */
  | { readonly type: 'missed' };
