import { now, wallNow } from '../../base/clock.js';
import { runAfter } from '../../engine/time/timers.js';
import { Timer } from '../../index.js';
import type { TriggerJob } from './trigger-job.js';
import type { ArmedTrigger } from './trigger-kind.js';

/** Fires an event of this type every `ms`, for ever or so many times. The count starts after `delay`. */
export function armInterval(
  job: TriggerJob,
  type: string,
  ms: number,
  times: number | undefined,
  delay = 0,
): ArmedTrigger {
  if (delay === 0) return startInterval(job, type, ms, times);
  const first = now() + delay + ms;
  let armed: ArmedTrigger = {
    next: () => Math.round(wallNow() + first - now()),
    close: () => waiting.cancel(),
  };
  const waiting = runAfter(delay, () => {
    armed = startInterval(job, type, ms, times);
  });
  return { next: () => armed.next?.(), close: () => armed.close() };
}

function startInterval(
  job: TriggerJob,
  type: string,
  ms: number,
  times: number | undefined,
): ArmedTrigger {
  const period = Math.max(ms, 1);
  const start = now();
  const timer = new Timer(period, () => job.fire({ type, time: wallNow() }, { source: type }));
  timer.start(times);
  return {
    next: () =>
      timer.isRunning() ? Math.round(wallNow() + period - ((now() - start) % period)) : undefined,
    close: () => timer.stop(),
  };
}
