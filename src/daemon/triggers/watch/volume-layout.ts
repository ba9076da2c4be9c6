// How Kubernetes lays out a ConfigMap, a Secret or any other projected volume:
//
//   ..2026_01_31_12_00_00.123/   the files. An update writes all of them into a new such folder,
//   ..data -> ..2026_…           then renames the link ..data_tmp over this one,
//   app.conf -> ..data/app.conf  and then adds and removes these, one for each name at the top.

import { createHash } from 'node:crypto';
import { type BigIntStats, readFileSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { inFolder, lookAt, lookThrough } from '../../../base/files/file-facts.js';

export const DATA_LINK = '..data';

/** It leaves the first dot, so that a glob for every dotfile does not count as naming them. */
const INTERNAL_MARK = /(?<=(^|\/)\.)\.(data(_tmp)?$|\d+_[^/]*)/g;
const DATED_FOLDER = /\/\.\.\d+_/;
/** A file is read in one go. Kubernetes allows a ConfigMap or a Secret 1 MiB. */
const MAX_COMPARED_BYTES = 16 * 2 ** 20;

/** Cheap enough to ask of every path. */
export function mayBeInternal(path: string): boolean {
  return path.includes('/..');
}

/** The path with the names of a volume's internals replaced. For any other, the path itself. */
export function withoutVolumeMarks(relative: string): string {
  return relative.replace(INTERNAL_MARK, 'x');
}

export function isVolume(folder: string): boolean {
  return lookAt(inFolder(folder, DATA_LINK))?.isSymbolicLink() ?? false;
}

/** Whether it is one of the links by which a volume shows its files. */
export function isVolumeLink(path: string): boolean {
  return orNothing(() => readlinkSync(path)) === `${DATA_LINK}/${basename(path)}`;
}

/** The folder of the volume into whose files the path leads. */
export function volumeBehind(path: string): string | undefined {
  const real = orNothing(() => realpathSync.native(path)) ?? '';
  const end = real.search(DATED_FOLDER);
  return end < 0 ? undefined : real.slice(0, end + 1);
}

/** What is at the path, or what it leads to if it is a volume's link. */
export function lookThroughVolume(path: string): BigIntStats | undefined {
  const stats = lookAt(path);
  return stats?.isSymbolicLink() && isVolumeLink(path) ? lookThrough(path) : stats;
}

/** A digest of the file, if it is in a volume and can be read. */
export function contentInVolume(path: string): string | undefined {
  return orNothing(() => {
    const stats = volumeBehind(path) ? statSync(path) : undefined;
    if (!stats?.isFile() || stats.size > MAX_COMPARED_BYTES) return undefined;
    return createHash('sha256').update(readFileSync(path)).digest('base64url');
  });
}

/** Tries twice, since an update can remove the dated folder while a path is followed into it. */
function orNothing<T>(read: () => T): T | undefined {
  for (let tries = 0; tries < 2; tries++) {
    try {
      return read();
    } catch {}
  }
  return undefined;
}
