// A run as the store has it. One that is in line is filed by the queue's clock, which never runs
// back, and its time is given by the wall clock again when it is read.

import { extended } from '../../base/extended.js';
import { type ClockSteps, NO_STEPS } from '../time/queue-clock.js';
import { upgraded } from './earlier-runs.js';
import type { Run, RunState } from './run.js';

export interface RunRecord extends Run {
  /** For a run that waits for a time: the clock's steps as they were when it was filed. */
  readonly steps?: ClockSteps;
}

export function isInLine(state: RunState): boolean {
  return state === 'queued' || state === 'delayed' || state === 'forwarding';
}

export function toRecord(run: Run, steps: ClockSteps): RunRecord {
  if (run.waitsFor) return extended(run, { at: run.at + steps.setBack, steps });
  return steps.setBack === 0 ? run : { ...run, at: run.at + steps.setBack };
}

/**
 * A date stays as it is. A delay is over when its length has passed, by the wall clock or by the time
 * that the engine has seen go by. So neither is due before the time that it is filed under.
 */
export function fromRecord(record: RunRecord, now: ClockSteps): Run {
  const stored = upgraded(record);
  if (!stored.waitsFor)
    return now.setBack === 0 ? stored : { ...stored, at: stored.at - now.setBack };
  const { steps: then = NO_STEPS, ...run } = stored;
  const gained = run.waitsFor === 'date' ? 0 : Math.max(now.lag - then.lag, 0);
  return { ...run, at: run.at - then.setBack - gained };
}
