import { type PendingTimer, runAfter } from '../../../../engine/time/timers.js';

/**
 * `runAfter` for a sender's deadline. Timers run before sockets are read, so it reads once more, and
 * a daemon that was held up does not blame the sender.
 */
export function senderDeadline(ms: number, action: () => void): PendingTimer {
  let lastLook: NodeJS.Immediate | undefined;
  const timer = runAfter(ms, () => {
    lastLook = setImmediate(action);
  });
  return {
    cancel() {
      timer.cancel();
      clearImmediate(lastLook);
    },
  };
}
