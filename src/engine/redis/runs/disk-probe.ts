import type { Database } from '../../store/database.js';
import { JobState } from '../../store/job-state.js';

/** More than the pages that a store on a full disk usually has spare. */
const ROOM = 'x'.repeat(64 * 1024);

/** A daemon that takes no runs may have nothing to write, and so must try whether it has room again. */
export async function probeDisk(database: Database): Promise<void> {
  const marks = new JobState(database, '');
  try {
    await database.write((tx) => marks.set(tx, 'probe', '', ROOM));
    await database.write((tx) => marks.delete(tx, 'probe', ''));
  } catch {
    // The database has noted it.
  }
}
