// The end of a thread that another worker started shows in its ports closing. Deno leaves them open
// if the thread is stuck, or had yet to take them. It also lets the thread finish what it is doing.

import { setTimeout } from 'node:timers';

/** What the thread posts after it has been given up is lost without a report. */
const TIME_TO_FINISH_MS = 1000;

/** Calls `giveUp` if the runtime may never show that a thread which was told to end has done so. */
export function inCasePortsStayOpen(giveUp: () => void): void {
  if (process.versions.deno) setTimeout(giveUp, TIME_TO_FINISH_MS).unref();
}
