import type { z } from 'zod';
import type { TriggerEvent } from '../../control/protocol/trigger-event.js';
import type { Schedule } from '../../engine/runs/job-settings.js';
import type { RunGate } from '../../engine/runs/run-gate.js';
import type { JobState } from '../../engine/store/job-state.js';
import type { Transaction } from '../../engine/store/transaction.js';
import type { JobSource, KindWithKeys, Parsed } from '../settings/kind.js';
import type { TriggerJob } from './trigger-job.js';

/** One trigger of a job, as plain data. A reload keeps a trigger whose config is the same. */
export interface TriggerConfig {
  readonly kind: string;
}

/** All that the daemon knows about one kind of trigger. The type of its events is its key. */
export interface TriggerKind<
  Shape extends z.ZodRawShape = z.ZodRawShape,
  Config extends TriggerConfig = TriggerConfig,
  Part extends JobPart | undefined = JobPart | undefined,
> extends KindWithKeys<Shape> {
  readonly key: Config['kind'];
  /** Makes the job's triggers of this kind, and reports what the schema cannot see. */
  resolve(job: Parsed<Shape>, source: JobSource): Config[];
  /** For `check` and `status`. It follows the key. */
  describe(config: Config): string;
  /** For the web page, which otherwise shows the key and the description. `near` shortens a path. */
  inWords?(config: Config, near: (path: string) => string): string;
  /** With `queue.redis`, when its runs go through Redis. */
  readonly fleetWide: 'always' | 'if shared' | 'never';
  /** Does all that can fail or take long, and has no effect on the job. */
  prepare(config: Config, context: TriggerContext<Part>): Trigger | Promise<Trigger>;

  /** When it would fire if the daemon started now, for `check`. It may have no end. */
  times?(config: Config, now: number): Iterable<number>;
  /** The zone to show those times in. */
  timezone?(config: Config): string | undefined;
  /** For one that repeats. Redis then fires it for a fleet, and a busy job skips its events. */
  schedule?(config: Config): Pick<Schedule, 'catchUp' | 'runsEverySlot' | 'repeat'>;
  /**
   * What no two triggers of this kind can both listen on. Triggers that listen are prepared one at a
   * time, so that each can share a port that one of the `others` has opened.
   */
  address?(config: Config): string;
  /** The fields of a payload for which it takes each of several values. */
  variedFields?(config: Config): string[];
  /** For one whose events have paths: the only path that it can report, if there are no others. */
  onlyPath?(config: Config): string | undefined;
  /** The files and folders that it uses. A service waits for their mounts. */
  paths?(config: Config): readonly string[];
  /** Forgets what must not count any more once a job has `enabled: false`. */
  switchOff?(tx: Transaction, state: JobState): void;
  /** Makes what this kind keeps for a job through reloads. Every job has one. */
  createPart?(job: TriggerJob): Part;
}

export interface TriggerContext<Part = undefined> {
  readonly job: TriggerJob;
  readonly part: Part;
  /** What the daemon writes to, which must not set a job off. */
  readonly ownPaths: readonly string[];
  /** The triggers, of any job, that will be closed if this one is started. */
  readonly outgoing: readonly Trigger[];
  /** The triggers, of any job, that are firing or have been prepared. */
  readonly others: readonly Trigger[];
}

/** A trigger that is firing. */
export interface ArmedTrigger {
  /** When it will next fire, if that is known. */
  next?(): number | undefined;
  /** It makes no event for what happens after this call. */
  close(): unknown;
}

/** A trigger that has all that it needs. If the reload is refused, it is closed and never started. */
export interface Trigger extends ArmedTrigger {
  /** It fires from this call on. A promise is for the rest of its setting up, and never rejects. */
  start(): unknown;
}

/** What a kind of trigger keeps for a job, whether or not the job has such a trigger at present. */
export interface JobPart {
  readonly gate: RunGate;
  /** Takes up what the last daemon, or the job's last time in the config, left waiting. */
  resume(): void;
  /** A reload is about to change the job. Returns whether its present action may still be needed. */
  beforeChange(): boolean;
  /** An attempt has started. */
  onAttempt(events: readonly TriggerEvent[], over: Promise<unknown>): void;
  /** Fields for the job's status. */
  status(): object;
  stop(): Promise<void>;
}

export function defineTrigger<
  Shape extends z.ZodRawShape,
  Config extends TriggerConfig,
  Part extends JobPart | undefined = undefined,
>(kind: TriggerKind<Shape, Config, Part>): TriggerKind {
  return kind as unknown as TriggerKind;
}

/** For a trigger that has nothing to prepare. */
export function armedAtStart(arm: () => ArmedTrigger): Trigger {
  let armed: ArmedTrigger | undefined;
  return {
    start() {
      armed = arm();
    },
    next: () => armed?.next?.(),
    close: () => armed?.close(),
  };
}
