import type { BigIntStats } from 'node:fs';
import { basename, dirname, extname } from 'node:path';
import { now, wallNow } from '../../../../base/clock.js';
import { inFolder, lookAt } from '../../../../base/files/file-facts.js';
import { listFolder } from '../../../../base/files/raw-names.js';
import { finalNamesOf, unnamedDownloadExtension } from '../staging-names.js';

/** How far apart a browser may remove the empty file and its staging file. */
export const RESERVING_MS = 1000;
/** How far apart it may make them. Every new, empty file waits this long. */
const MAKING_MS = 300;

/** A download that has no name yet, and was last written to before this, is an abandoned one. */
const UNNAMED_DOWNLOAD_MS = 10_000n;
/**
 * A listing serves for a while, or many empty files would cost n². That goes by its size and not by
 * the time it took, which a stall of the process would stretch.
 */
const LISTING_LIFE_MS_PER_NAME = 0.01;
const MAX_LISTINGS = 100;

/** The staging files of one folder. */
interface Listing {
  readonly byFinalName: Map<string, string[]>;
  /** Those whose names tell only the extension. */
  readonly byExtension: Map<string, string[]>;
  readonly staleAt: number;
}

export function isEmptyFile(stats: BigIntStats): boolean {
  return stats.size === 0n && stats.isFile();
}

/** How much longer a new, empty file may be waiting for its staging file to be made. */
export function timeLeftToReserve(stats: BigIntStats, settle: number): number {
  const age = wallNow() - Number(stats.birthtimeMs || stats.mtimeMs);
  return Math.max(0, Math.min(settle, MAKING_MS) - Math.max(0, age));
}

/** Tells the empty file with which a browser reserves a download's name from any other. */
export class ReservedNames {
  readonly #listings = new Map<string, Listing>();
  readonly #isWanted: (path: string) => boolean;

  /** @param isWanted Whether the job takes a file with a staging name for an ordinary one. */
  constructor(isWanted: (path: string) => boolean) {
    this.#isWanted = isWanted;
  }

  /** The staging file that is to take the place of this file, if it is empty and there is one. */
  stagingFileFor(path: string, stats: BigIntStats): string | undefined {
    if (!isEmptyFile(stats)) return undefined;
    const [folder, name] = [dirname(path), basename(path)];
    const candidates = ({ byFinalName, byExtension }: Listing) => [
      ...(byFinalName.get(name) ?? []),
      ...(byExtension.get(extname(name)) ?? []).filter(
        (each) => (lookAt(each)?.mtimeMs ?? stats.mtimeMs) >= stats.mtimeMs - UNNAMED_DOWNLOAD_MS,
      ),
    ];
    const counts = (each: string) => lookAt(each) !== undefined && !this.#isWanted(each);
    const listing = this.#listings.get(folder);
    const known = listing ? candidates(listing) : [];
    if (listing && known.length === 0 && now() < listing.staleAt) return undefined;
    // One that has gone may only have been given its next staging name.
    return known.find(counts) ?? candidates(this.#list(folder)).find(counts);
  }

  #list(folder: string): Listing {
    const names = namesIn(folder);
    const [byFinalName, byExtension] = [new Map<string, string[]>(), new Map<string, string[]>()];
    for (const name of names) {
      const add = (index: Map<string, string[]>, key: string) =>
        index.set(key, [...(index.get(key) ?? []), inFolder(folder, name)]);
      for (const finalName of finalNamesOf(name)) add(byFinalName, finalName);
      const extension = unnamedDownloadExtension(name, folder);
      if (extension !== undefined) add(byExtension, extension);
    }
    const staleAt = now() + LISTING_LIFE_MS_PER_NAME * names.length;
    const listing = { byFinalName, byExtension, staleAt };
    if (this.#listings.size >= MAX_LISTINGS) this.#listings.clear();
    this.#listings.set(folder, listing);
    return listing;
  }
}

function namesIn(folder: string): string[] {
  try {
    return listFolder(folder).map(({ name }) => name);
  } catch {
    return []; // A single file can be watched in a folder that cannot be listed.
  }
}
