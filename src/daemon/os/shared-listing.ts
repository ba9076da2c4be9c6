// The system lists processes, not the members of a group or a session, and the listing holds up the
// event loop. So all who ask share one listing, and listings take a bounded share of the time.

import { now } from '../../base/clock.js';
import { delay } from '../../engine/time/timers.js';
import { liveProcesses, type ProcessFacts } from './process-table.js';

/** The rest after a listing, as a multiple of how long it took. */
const REST = 9;
/** A listing during which the daemon was suspended must not put off the next for as long again. */
const LONGEST_REST_MS = 1000;

let next: Promise<Map<number, ProcessFacts[]>> | undefined;
let restedAt = 0;

/**
 * The live processes of a session. The first tends to be the oldest, and to last longest. It answers
 * from a listing made after the call, since an earlier one may not know the session.
 */
export async function listSession(session: number): Promise<readonly ProcessFacts[]> {
  next ??= listSessions();
  return (await next).get(session) ?? [];
}

async function listSessions(): Promise<Map<number, ProcessFacts[]>> {
  const rest = Math.min(restedAt - now(), LONGEST_REST_MS);
  await (rest > 0 ? delay(rest) : new Promise(setImmediate));
  next = undefined;
  const start = now();
  const sessions = new Map<number, ProcessFacts[]>();
  for (const facts of liveProcesses()) {
    const members = sessions.get(facts.session);
    if (members) members.push(facts);
    else sessions.set(facts.session, [facts]);
  }
  const end = now();
  restedAt = end + Math.min(REST * (end - start), LONGEST_REST_MS);
  return sessions;
}
