/** Events and flags, with inotify's names and numbers. Combine them with `|`. */
export const FsEvent = {
  ACCESS: 0x1,
  MODIFY: 0x2,
  ATTRIB: 0x4,
  CLOSE_WRITE: 0x8,
  CLOSE_NOWRITE: 0x10,
  OPEN: 0x20,
  MOVED_FROM: 0x40,
  MOVED_TO: 0x80,
  CREATE: 0x100,
  DELETE: 0x200,
  DELETE_SELF: 0x400,
  MOVE_SELF: 0x800,

  CLOSE: 0x18,
  MOVE: 0xc0,
  ALL_EVENTS: 0xfff,

  /** Reported without being asked for: the file system was unmounted. */
  UNMOUNT: 0x2000,
  /** Reported without being asked for: the kernel dropped events, and a rescan follows. */
  Q_OVERFLOW: 0x4000,
  /** Set on an event that is about a folder. */
  ISDIR: 0x4000_0000,

  /** Flag: refuse a path that is not a folder. */
  ONLYDIR: 0x100_0000,
  /** Flag: if the path is a symbolic link, watch the link itself. */
  DONT_FOLLOW: 0x200_0000,
  /** Flag: no events for a file that is still open after it was deleted. */
  EXCL_UNLINK: 0x400_0000,
  /** Flag: add to the mask of an existing watch on this path, rather than replace it. */
  MASK_ADD: 0x2000_0000,
  /** Flag: remove the watch after its first event. */
  ONESHOT: 0x8000_0000,
} as const;

const SINGLE_BITS = Object.entries(FsEvent).filter(([, bits]) => (bits & (bits - 1)) === 0);

/** The names of the bits in a mask, such as `['CREATE', 'ISDIR']`. */
export function maskNames(mask: number): string[] {
  return SINGLE_BITS.filter(([, bit]) => mask & bit).map(([name]) => name);
}

export interface WatchEvent {
  readonly watchId: number;
  /** One event, with ISDIR if it is about a folder. */
  readonly mask: number;
  /** The same in the two halves of a move, and otherwise 0. */
  readonly cookie: number;
  /** The folder that it happened in. */
  readonly dir: string;
  /** Empty if the event is about `dir` itself. */
  readonly name: string;
  readonly path: string;
  readonly isDir: boolean;
  /** It was found by listing a folder, not seen as it happened, and may repeat an earlier event. */
  readonly scanned: boolean;
}
