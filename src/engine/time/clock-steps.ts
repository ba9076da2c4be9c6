import { now, wallNow } from '../../base/clock.js';
import { Signal, type Subscription, Timer } from '../../index.js';

const CHECK_MS = 5000;
export const SMALLEST_STEP_MS = 2000;

const steppedBack = new Signal<[ms: number]>();
let offset = 0;

const readOffset = () => wallNow() - now();

const timer = new Timer(CHECK_MS, () => {
  const step = offset - readOffset();
  offset -= step;
  if (step >= SMALLEST_STEP_MS) steppedBack.emit(step);
});

/**
 * Tells when the wall clock is set back. A step forward needs no telling: dates simply come due.
 */
export function onClockSetBack(listener: (ms: number) => void): Subscription {
  if (steppedBack.size === 0) {
    offset = readOffset();
    timer.start();
  }
  const subscription = steppedBack.connect(listener);
  subscription.onClose(() => steppedBack.size === 0 && timer.stop());
  return subscription;
}
