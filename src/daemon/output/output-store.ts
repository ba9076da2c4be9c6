import { existsSync, mkdirSync, readdirSync, statfsSync, statSync, unlinkSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { codeOf, messageOf } from '../../base/errors.js';
import type { Run } from '../../engine/runs/run.js';
import { digest } from '../../engine/store/digest.js';
import { statePaths } from '../../engine/store/state-paths.js';
import { shareThread } from '../../engine/time/share-thread.js';
import type { DaemonLog } from '../log/daemon-log.js';
import { AttemptOutput, type OutputSink } from './attempt-output.js';
import { readPage } from './output-file.js';
import type { Piece } from './pieces.js';

export const DEFAULT_MAX_OUTPUT = 256 * 2 ** 20;

/** A file takes at least this much of the disk. */
const BLOCK = 4096;
/** Output is not written into the last of a disk, which the store needs more. */
const RESERVE = { bytes: 64 * 2 ** 20, share: 0.1 };
/** Pruning goes this far below the limit, so that it is not needed again at once. */
const PRUNED_TO = 0.9;
/** How many outputs that the disk has refused stay in memory, for whoever is following them. */
const MAX_UNSAVED = 16;
const IDS_AT_ONCE = 500;

/** What the runs of this machine have printed. Each run that has printed has a file, in a folder of its job. */
export class OutputStore {
  /** Of all the files together. */
  maxBytes = DEFAULT_MAX_OUTPUT;
  readonly #stateDir: string;
  readonly #folder: string;
  readonly #log: DaemonLog;
  /** The names of the jobs' folders, which are digests. */
  readonly #jobFolders: Set<string>;
  /** By path. */
  readonly #open = new Map<string, AttemptOutput>();
  readonly #unsaved = new Map<string, AttemptOutput>();
  /** It is never too low, except before the first count. */
  #bytes = 0;
  #pruning: Promise<void> | undefined;
  #isClosed = false;

  constructor(stateDir: string, log: DaemonLog) {
    this.#stateDir = stateDir;
    this.#folder = statePaths(stateDir).output;
    this.#log = log;
    const isThere = statSync(this.#folder, { throwIfNoEntry: false })?.isDirectory();
    this.#jobFolders = new Set(isThere ? readdirSync(this.#folder) : []);
  }

  /** Call it at the attempt's first byte. */
  open({ job, id, attempt }: Run, most: number): OutputSink {
    const path = this.#pathOf(job, id);
    this.#bytes += BLOCK;
    const output = new AttemptOutput(path, attempt, Math.min(most, this.maxBytes), {
      write: (growth, write) => this.#write(path, job, growth, write),
      onEnd: (isSaved) => {
        this.#open.delete(path);
        if (!isSaved) this.#unsaved.set(path, output);
        for (const oldest of this.#unsaved.keys())
          if (this.#unsaved.size > MAX_UNSAVED) this.#unsaved.delete(oldest);
        this.#pruneIfOver();
      },
    });
    this.#open.set(path, output);
    return output;
  }

  /** `size` is how much an attempt that is still in memory has printed. */
  read(job: string, id: string, attempt: number, from: number): { pieces: Piece[]; size?: number } {
    const path = this.#pathOf(job, id);
    const held = [this.#open.get(path), this.#unsaved.get(path)].find(
      (each) => each?.attempt === attempt,
    );
    return held
      ? { pieces: held.read(from), size: held.size }
      : { pieces: readPage(path, attempt, from) };
  }

  /** For runs that have left the history. */
  remove(job: string, runs: readonly Pick<Run, 'id'>[]): void {
    if (this.#jobFolders.size === 0 || !this.#jobFolders.has(digest(job))) return;
    for (const { id } of runs) this.#unlink(this.#pathOf(job, id));
  }

  /** Removes the files of runs that have gone unheard of, as in Redis or just before a crash. */
  async sweep(
    jobs: readonly string[],
    findGone: (job: string, ids: readonly string[]) => Promise<string[]>,
  ): Promise<void> {
    await this.#prune();
    const listed = new Map(await this.#list());
    for (const job of jobs) {
      const names = listed.get(digest(job)) ?? [];
      for (let i = 0; i < names.length && !this.#isClosed; i += IDS_AT_ONCE) {
        const gone = await findGone(job, names.slice(i, i + IDS_AT_ONCE));
        this.remove(
          job,
          gone.map((id) => ({ id })),
        );
        await shareThread();
      }
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#pruning;
  }

  #pathOf(job: string, id: string): string {
    return join(this.#folder, digest(job), basename(id));
  }

  #write(path: string, job: string, growth: number, write: () => void): boolean {
    try {
      const { bavail, blocks, bsize } = statfsSync(this.#stateDir);
      if (
        blocks > 0 &&
        bavail * bsize - growth < Math.min(RESERVE.bytes, RESERVE.share * blocks * bsize)
      )
        throw new Error('the disk is nearly full');
      if (!existsSync(dirname(path))) mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      this.#jobFolders.add(basename(dirname(path)));
      write();
      this.#bytes += growth;
      return true;
    } catch (error) {
      this.#log.trouble(`its output is not being kept: ${codeOf(error) ?? messageOf(error)}`, job);
      return false;
    }
  }

  #unlink(path: string): void {
    if (this.#open.has(path)) return;
    this.#unsaved.delete(path);
    try {
      if (existsSync(path)) unlinkSync(path);
    } catch (error) {
      this.#log.trouble(`cannot prune output: ${codeOf(error)}`);
    }
  }

  #pruneIfOver(): void {
    if (this.#bytes > this.maxBytes) void this.#prune();
  }

  #prune(): Promise<void> {
    this.#pruning ??= this.#dropOldest()
      .catch((error) => this.#log.trouble(`cannot prune output: ${codeOf(error)}`))
      .then((hasDropped) => {
        this.#pruning = undefined;
        if (hasDropped) this.#pruneIfOver();
      });
    return this.#pruning;
  }

  /** Counts the files afresh. Returns whether another round could do any good. */
  async #dropOldest(): Promise<boolean> {
    const files: { path: string; bytes: number; at: number }[] = [];
    this.#bytes = 0;
    for (const [folder, names] of await this.#list())
      for (const path of names.map((name) => join(this.#folder, folder, name))) {
        const stats = statSync(path, { throwIfNoEntry: false });
        if (stats)
          files.push({ path, bytes: Math.ceil(stats.size / BLOCK) * BLOCK, at: stats.mtimeMs });
        if (this.#isClosed) return false;
        await shareThread();
      }
    const hasGrown = this.#bytes > 0;
    let total = files.reduce((sum, { bytes }) => sum + bytes, 0);
    const most = total > this.maxBytes ? PRUNED_TO * this.maxBytes : Infinity;
    for (const { path, bytes } of files.sort((a, b) => a.at - b.at)) {
      if (total <= most || this.#open.has(path)) continue;
      this.#unlink(path);
      total -= bytes;
      await shareThread();
    }
    this.#bytes += total;
    return hasGrown;
  }

  #list(): Promise<[folder: string, names: string[]][]> {
    const namesIn = (folder: string) => readdir(join(this.#folder, folder)).catch(() => []);
    return Promise.all(
      Array.from(this.#jobFolders, async (folder) => [folder, await namesIn(folder)]),
    );
  }
}
