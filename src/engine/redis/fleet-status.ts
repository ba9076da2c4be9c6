import { formatDuration } from '../../base/text/units.js';

export interface ActiveRun {
  readonly job: string;
  /** Its id. */
  readonly run: string;
  /** It is not in Redis, and only its own daemon can show it. */
  readonly isElsewhere?: true;
}

/** One of the daemons that share a Redis. */
export interface FleetDaemon {
  readonly host: string;
  readonly pid: number;
  /** That of its loopd. */
  readonly version: string;
  /** It is the one that was asked. */
  readonly self: boolean;
  /** Whether its `jobs` and `history` are those of the daemon that was asked. */
  readonly configMatches: boolean;
  /** The runs that it has from Redis, and up to 100 of its own as of its last beat. */
  readonly running: readonly ActiveRun[];
  /** When it last reached Redis. */
  readonly heardAt: number;
  /** That was more than `stalledAfter` ago. */
  readonly silent: boolean;
  /** Present if its clock is off: how many milliseconds that is ahead of the clock of Redis. */
  readonly clockOffset?: number | undefined;
}

/** Such as "1d ahead of". */
export function describeClockOffset(ms: number): string {
  return `${formatDuration(Math.abs(ms))} ${ms > 0 ? 'ahead of' : 'behind'}`;
}

/** With `queue.redis`, these are part of a daemon's status. */
export interface FleetStatus {
  /** While it is away, the counts leave out what is there. */
  readonly redis: 'connected' | 'away' | undefined;
  /** Why it is away, or what it is refusing. */
  readonly redisProblem: string | undefined;
  /** While Redis is away, it is as it was last seen. */
  readonly fleet: readonly FleetDaemon[];
}
