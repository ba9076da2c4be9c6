import { setImmediate as nextTurn } from 'node:timers/promises';
import { now } from '../../base/clock.js';

const LONGEST_HOLD_MS = 10;

let heldSince: number | undefined;

/**
 * Await this between the steps of long work. It gives the event loop a turn once all such work
 * together has held it for a while, so short work is not interrupted.
 */
export async function shareThread(): Promise<void> {
  if (heldSince === undefined) {
    heldSince = now();
    setImmediate(() => {
      heldSince = undefined;
    });
  } else if (now() - heldSince > LONGEST_HOLD_MS) {
    await nextTurn();
  }
}
