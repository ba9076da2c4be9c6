// How a run goes from one state to the next. Both queues take these steps, and only store the result.

import { extended } from '../../base/extended.js';
import type { JobSettings } from './job-settings.js';
import type { Due } from './key-changes.js';
import { withLargePayloadCut } from './large-payloads.js';
import { type EndedState, hasEnded, type Outcome, type Run, type RunState } from './run.js';

/** A run fails once it has had this many deaths, of which the last must be its own. */
export const MAX_DEATHS = 3;

const MAX_EARLIER_ATTEMPTS = 20;
const LONGEST_EARLIER_REASON = 200;

export function delayed(run: Run, due: Due): Run {
  return 'date' in due
    ? extended(run, { state: 'delayed', at: due.date, waitsFor: 'date' })
    : extended(run, { state: 'delayed', at: run.at + due.delay, waitsFor: 'delay' });
}

/** The run in another state, with nothing left of its wait. */
export function movedTo(
  { waitsFor: _, parked: _parked, laneAt: _laneAt, every: _every, ...run }: Run,
  state: RunState,
  at: number,
): Run {
  return { ...run, state, at };
}

export function started(run: Run, now: number): Run {
  // One that is out of deaths is started only to be told so.
  const attempt = (run.deaths ?? 0) < MAX_DEATHS ? run.attempt + 1 : run.attempt;
  const isFresh = run.attempt === 0 && !run.reason && !run.waitsFor;
  const kept = isFresh ? run : withoutOutcome(run);
  return extended(kept, { state: 'running', at: now, startedAt: now, attempt, laneAt: undefined });
}

function withoutOutcome(run: Run): Run {
  const {
    reason: _reason,
    exitCode: _exitCode,
    result: _result,
    output: _output,
    printed: _printed,
    cause: _cause,
    exported: _exported,
    waitsFor: _waitsFor,
    ...kept
  } = run;
  return kept;
}

export function backoffAfter(
  failures: number,
  { backoff, maxBackoff }: JobSettings['retry'],
): number {
  return Math.min(backoff * 2 ** Math.min(failures - 1, 64), maxBackoff);
}

/**
 * What becomes of a run after an attempt. One whose job has left the config waits for its return.
 */
export function concluded(
  run: Run,
  given: Outcome,
  job: JobSettings | undefined,
  now: number,
): Run {
  if (run.isErased) return { ...cancelled(run, now), ...ERASED, isErased: undefined };
  // The usual end of a durable handler's event, of which there are many.
  if (given.effects && given.state === 'succeeded' && given.result === undefined && !run.deaths)
    return { ...run, state: 'succeeded', at: now };
  const { retryAfter = 0, isPermanent, died, effects: _, ...outcome } = given;
  const next = extended(run.waitsFor ? movedTo(run, run.state, now) : run, { at: now, ...outcome });
  if (died || run.deaths) Object.assign(next, { deaths: deathsAfter(run, outcome.state, died) });
  if (next.state === 'interrupted') {
    if (retryAfter > 0)
      return {
        ...withAttemptNoted(next),
        state: 'delayed',
        at: now + retryAfter,
        waitsFor: 'delay',
      };
    // It goes back to the front of the queue.
    return job?.onInterrupt === 'fail'
      ? { ...next, state: 'failed' }
      : { ...withAttemptNoted(next), state: 'queued', at: Math.min(run.event.time, run.at) - 1 };
  }
  if (next.state === 'succeeded' && run.events === 1)
    return { ...next, state: 'succeeded', event: withLargePayloadCut(run.event) };
  if (next.state !== 'failed') return { ...next, state: next.state };
  const failures = run.failures + 1;
  if (!job || isPermanent || failures >= job.retry.attempts)
    return { ...next, state: 'failed', failures };
  const wait = Math.max(backoffAfter(failures, job.retry), retryAfter);
  return {
    ...withAttemptNoted(next),
    state: 'delayed',
    failures,
    at: now + wait,
    waitsFor: 'delay',
  };
}

function deathsAfter({ deaths = 0 }: Run, state: Outcome['state'], died: Outcome['died']) {
  if (!died) return state === 'interrupted' ? deaths : undefined;
  return died === 'with others' && deaths === MAX_DEATHS - 1 ? deaths : deaths + 1;
}

export const ERASED = { state: 'cancelled', reason: 'its key was erased' } as const;
export const CANCELLED = { state: 'cancelled', reason: 'cancelled on request' } as const;

export function cancelled(run: Run, now: number): Run {
  return { ...movedTo(run, 'cancelled', now), ...CANCELLED };
}

export function skipped(run: Run, reason: string | undefined, now: number): Run {
  return { ...movedTo(run, 'skipped', now), reason };
}

export function canRetry(run: Run): boolean {
  return hasEnded(run) || run.state === 'delayed';
}

/** A run that has ended, or is delayed, as it is when someone asks for it again. */
export function requeued(run: Run, now: number): Run {
  if (!hasEnded(run)) return movedTo(run, 'queued', now);
  const { missedRun: _, deaths: _deaths, ...ended } = { ...run, state: run.state as EndedState };
  return { ...withAttemptNoted(ended), state: 'queued', at: now, failures: 0 };
}

/** Takes a run as its attempt has left it. */
function withAttemptNoted(run: Omit<Run, 'state'> & Pick<Outcome, 'state'>): Omit<Run, 'state'> {
  const { attempt, startedAt, at, state, exitCode, printed, host, earlierAttempts = [] } = run;
  if (startedAt === undefined || earlierAttempts.at(-1)?.attempt === attempt) return run;
  const reason = run.reason?.slice(0, LONGEST_EARLIER_REASON);
  const noted = { attempt, startedAt, endedAt: at, state, reason, exitCode, printed, host };
  return { ...run, earlierAttempts: [...earlierAttempts, noted].slice(-MAX_EARLIER_ATTEMPTS) };
}

export const INTERRUPTED_BY_CRASH: Outcome = {
  state: 'interrupted',
  reason: 'its daemon died while it was running',
};
