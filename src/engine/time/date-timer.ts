import { SystemClock, threadClock } from '../../base/clock.js';
import { findAddon, KernelDateTimer } from '../../linux/index.js';

/**
 * Leaves it to the kernel, if it can, to say when a date has come: waking each second to look is
 * most of what an idle daemon would cost. Returns a function that undoes this.
 */
export function stopPollingDates(): () => void {
  const [addon, clock] = [findAddon(), threadClock.current];
  if (!addon || !(clock instanceof SystemClock)) return () => {};
  let dateTimer: KernelDateTimer;
  try {
    dateTimer = new KernelDateTimer(addon);
  } catch {
    return () => {}; // The timeline goes on looking at the clock.
  }
  clock.dateTimer = dateTimer;
  return () => {
    clock.dateTimer = undefined;
    dateTimer.close();
  };
}
