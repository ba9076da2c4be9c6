import { wallNow } from '../../base/clock.js';
import type { ClockReading, QueueClock } from '../time/queue-clock.js';
import type { EndedState, RunState } from './run.js';
import type { RunPosition } from './run-order.js';

export interface JobRecord {
  paused: boolean;
  /** In a fleet: when `paused` was last set, on any machine. */
  pausedAt?: number | undefined;
  /** How many stored runs are in each state, so that nothing ever has to count them. */
  counts: Partial<Record<RunState, number>>;
  /** How many of those that are queued are parked. */
  parked?: number | undefined;
  /** Every run that has ended on this machine, pruned or not. */
  totals: Partial<Record<EndedState, number>>;
  /** Over those that ran. */
  duration: { runs: number; sum: number; max: number };
  /** Its last success. With `expectEvery` in a fleet, that may have been on another machine. */
  succeededAt?: number | undefined;
  /** Of its runs that stay on this machine, until a success. The run may since be retried or gone. */
  lastFailure?: RunPosition | undefined;
  /** When it was first given `expectEvery`. */
  expectedSince?: number | undefined;
  /** When it was reported as overdue, if it has not succeeded since. */
  alarmedAt?: number | undefined;
  /** For a job that counts them: the `Streak` of its runs that stay on this machine. */
  streak?: number | undefined;
  /** The queue's clock at the record's last change. */
  clock?: ClockReading | undefined;
}

/** In a fleet, the news of a success can come late, and after that of a later one. */
export function noteSuccess(record: JobRecord, at: number): void {
  // A time in the future dates from before the clock was set back.
  record.succeededAt = Math.max(Math.min(record.succeededAt ?? at, wallNow()), at);
  if (at >= (record.alarmedAt ?? Infinity)) delete record.alarmedAt;
}

export function latestReading(records: readonly JobRecord[]): ClockReading | undefined {
  // Two readings with a step back between them can have the same time by the queue's clock.
  const latestFirst = (a: ClockReading, b: ClockReading) =>
    b.setBack - a.setBack || b.wall - a.wall;
  return records.flatMap(({ clock }) => clock ?? []).sort(latestFirst)[0];
}

export function copyOf(record: JobRecord | undefined, clock: QueueClock): JobRecord {
  const { counts, totals, duration = { runs: 0, sum: 0, max: 0 } } = record ?? {};
  return {
    paused: false,
    ...record,
    counts: { ...counts },
    totals: { ...totals },
    duration: { ...duration },
    clock: clock.read(),
  };
}
