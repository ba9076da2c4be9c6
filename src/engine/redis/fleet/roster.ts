import { createHash, randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { wallNow } from '../../../base/clock.js';
import { VERSION } from '../../../base/version.js';
import { Signal } from '../../../index.js';
import type { Database } from '../../store/database.js';
import { digest } from '../../store/digest.js';
import { JobState } from '../../store/job-state.js';
import type { RosterReply } from '../scripts/reading.js';

/** How a daemon's config has a job, and since when. */
export interface Definition {
  /** It is empty for a job that has left the config. Earlier releases go by this alone. */
  readonly digest: string;
  /** The same, of only the job's schedules and concurrency. */
  readonly essence?: string | undefined;
  readonly since: number;
}

/** What a daemon tells the others of itself. */
export interface DaemonRecord {
  readonly format: 1;
  readonly host: string;
  readonly pid: number;
  readonly version: string;
  /** The digest of its config. */
  readonly config: string;
  readonly jobs: readonly [job: string, definition: Definition][];
  readonly hasStopped: boolean;
  readonly clockOffset?: number | undefined;
}

export interface Peer {
  readonly id: string;
  readonly record: DaemonRecord;
  /** By this machine's clock. */
  readonly heardAt: number;
}

export const FORGET_DAEMONS_AFTER_MS = 86_400_000;

/** The same in each life of the daemon, and another in a copy of its state folder. */
export async function daemonId(database: Database, stateDir: string): Promise<string> {
  const marks = new JobState(database, '');
  const kept = marks.get<string>('daemon', '');
  const random = kept ?? randomUUID();
  // On a full disk, the next life has another id, and waits for this one's locks to run out.
  if (!kept) await database.write((tx) => marks.set(tx, 'daemon', '', random)).catch(() => {});
  return digest(JSON.stringify([random, hostname(), stateDir])).slice(0, 12);
}

/** The fleet's daemons as they were last heard of. It remembers those that Redis has lost. */
export class Roster {
  /** Redis has lost this daemon's record, and so probably all else. */
  readonly wiped = new Signal();
  readonly ownId: string;
  readonly #peers = new Map<string, Peer & { readonly hash: string }>();
  #listed = new Set<string>();
  #ownText = '';
  #ownHash = '';

  constructor(ownId: string) {
    this.ownId = ownId;
  }

  /** This daemon is among them. */
  get peers(): Peer[] {
    return [...this.#peers.values()];
  }

  get knownHashes(): Record<string, string> {
    return Object.fromEntries(Array.from(this.#peers, ([id, { hash }]) => [id, hash]));
  }

  /** This daemon's record, unless Redis has it. */
  get unsentRecord(): string | undefined {
    const isThere =
      this.#listed.has(this.ownId) && this.#peers.get(this.ownId)?.hash === this.#ownHash;
    return isThere ? undefined : this.#ownText;
  }

  describeSelf(own: Pick<DaemonRecord, 'config' | 'jobs' | 'hasStopped' | 'clockOffset'>): void {
    const { pid } = process;
    const record: DaemonRecord = {
      format: 1,
      host: hostname(),
      pid,
      version: VERSION,
      ...own,
    };
    this.#ownText = JSON.stringify(record);
    this.#ownHash = sha1(this.#ownText);
  }

  update([redisTime, daemons]: RosterReply): void {
    const now = wallNow();
    if (this.#listed.has(this.ownId) && !daemons.some(([id]) => id === this.ownId))
      this.wiped.emit();
    this.#listed = new Set(daemons.map(([id]) => id));
    for (const [id, heardAt, text] of daemons) {
      const known = text === null ? this.#peers.get(id) : parseRecord(text);
      if (known) this.#peers.set(id, { ...known, id, heardAt: now - (redisTime - heardAt) });
    }
    for (const [id, { heardAt }] of this.#peers)
      if (now - heardAt > FORGET_DAEMONS_AFTER_MS) this.#peers.delete(id);
  }
}

function parseRecord(text: string): { record: DaemonRecord; hash: string } | undefined {
  try {
    const record = JSON.parse(text);
    return record.format === 1 ? { record, hash: sha1(text) } : undefined;
  } catch {
    return undefined;
  }
}

function sha1(text: string): string {
  return createHash('sha1').update(text).digest('hex');
}
