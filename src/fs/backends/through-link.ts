import { realpathSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { isWithin } from '../file-facts.js';
import { FsEvent } from '../fs-event.js';
import type { WatchSink, WatchSpec } from './backend.js';

/** Turns a watch on a link into one on its target, whose events still go by the link's path. */
export function throughLink(spec: WatchSpec, sink: WatchSink): [WatchSpec, WatchSink] {
  let target = spec.path;
  try {
    if (!(spec.mask & FsEvent.DONT_FOLLOW)) target = realpathSync.native(spec.path);
  } catch {
    // Not there yet.
  }
  if (target === spec.path) return [spec, sink];
  const asGiven = (path: string) => spec.path + path.slice(target.length);
  const event: WatchSink['event'] = (mask, dir, name, cookie, scanned) => {
    if (isWithin(dir, target)) sink.event(mask, asGiven(dir), name, cookie, scanned);
    else sink.event(mask, dirname(spec.path), basename(spec.path), cookie, scanned);
  };
  const ignore = (path: string, isDir: boolean) => spec.ignore?.(asGiven(path), isDir) ?? false;
  return [
    { ...spec, path: target, ignore },
    { ...sink, event },
  ];
}
