import type { BigIntStats } from 'node:fs';
import { inFolder } from '../../../base/files/file-facts.js';
import { listFolder } from '../../../base/files/raw-names.js';
import type { PathFilter } from './path-filter.js';
import { lookThroughVolume } from './volume-layout.js';

export type FoundFile = [path: string, stats: BigIntStats];

const PAGE = 500;

/** The files at or under a path that the filter lets through, a page at a time. */
export function* filesUnder(
  top: string,
  stats: BigIntStats | undefined,
  filter: PathFilter,
  recursive: boolean,
): Generator<FoundFile[]> {
  const page: FoundFile[] = [];
  if (stats && !stats.isDirectory() && filter.includes(top)) page.push([top, stats]);
  const folders = stats?.isDirectory() ? [top] : [];
  for (const folder of folders) {
    for (const entry of tryToList(folder)) {
      const path = inFolder(folder, entry.name);
      const isDir = (entry.isSymbolicLink() ? lookThroughVolume(path) : entry)?.isDirectory();
      if (isDir === undefined || filter.ignores(path, isDir)) continue;
      if (isDir && recursive) folders.push(path);
      const isWanted = !isDir && filter.includes(path) && !filter.isVolumeInternal(path);
      const found = isWanted && lookThroughVolume(path);
      if (found && page.push([path, found]) === PAGE) yield page.splice(0);
    }
  }
  yield page;
}

/** The watch has warned of a folder that cannot be read. */
function tryToList(folder: string) {
  try {
    return listFolder(folder);
  } catch {
    return [];
  }
}
