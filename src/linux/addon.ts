import { createRequire } from 'node:module';
import { getSystemErrorMap } from 'node:util';
import { messageOf, UnsupportedError } from '../base/errors.js';
import {
  adviseBuilding,
  findAddonFiles,
  findPackage,
  libcOfNode,
  wasBuiltByHand,
} from './addon-files.js';

/** What the C in native/ exports. A negative result is an errno. A `path` ends with a NUL. */
export interface Addon {
  /**
   * A source is a descriptor that the addon owns. It calls back, and keeps the thread alive, while
   * listened to: with 1 for being readable, or with `PRIORITY`.
   */
  listenToSource(source: number, listen: 0 | 1 | typeof PRIORITY): number;
  closeSource(source: number): number;
  readSome(fd: number, into: Buffer): number;
  openEpoll(onReady: () => void): number;
  controlEpoll(epoll: number, operation: number, fd: number, events: number): number;
  /** poll(2) with no timeout, on an array of `struct pollfd`. */
  pollNow(list: Buffer): number;
  isOwnedByNode(fd: number): number;
  openInotify(onReadable: () => void): number;
  addWatch(inotify: number, path: Buffer, mask: number): number;
  removeWatch(inotify: number, watch: number): number;
  /** Returns a source that has a `PRIORITY` event after each mount and unmount. */
  openMountTable(onChange: () => void): number;
  tryReadLease(path: Buffer): number;
  /** Returns the pipe from which [signal, pid, uid, code] can be read, as four 32-bit integers. */
  noteSenders(signal: number, note: 0 | 1): number;
  /** Fills in two 32-bit integers: the ends to read and to write. */
  openPipe(ends: Buffer): number;
  closeOnExec(fd: number): number;
  /**
   * Returns the pid of a process in a new session. Each string in `argv` and `env` ends with a NUL,
   * and `stdio` is three 32-bit descriptors. `ids` is empty, or the 32-bit ids of the user to run
   * as, the primary group, and then all groups.
   */
  spawnProcess(
    path: Buffer,
    argv: Buffer,
    env: Buffer,
    cwd: Buffer,
    stdio: Buffer,
    ids: Buffer,
  ): number;
  /** Returns a source that is readable once the process has ended. */
  watchProcess(pid: number, onEnd: () => void): number;
  /** Returns the status that wait(2) gives, or EAGAIN while the process runs. */
  reapProcess(pid: number): number;
  /** Returns a source that is readable once the wall clock has reached the date last set. */
  openDateTimer(onExpiry: () => void): number;
  setDateTimer(timer: number, date: number): number;
  sendDatagram(address: Buffer, message: Buffer): number;
}

export const EAGAIN = -11;
/** libuv's UV_PRIORITIZED. */
export const PRIORITY = 8;

let loaded: Addon | string | undefined;

/** Returns the addon, or why there is none. */
function load(): Addon | string {
  if (process.platform !== 'linux') return 'it exists only for Linux';
  if (!['', '0'].includes(process.env.LOOPD_NO_NATIVE ?? ''))
    return 'LOOPD_NO_NATIVE is set. Unset it';
  try {
    const root = findPackage();
    return root ? loadFrom(root) : 'a bundle does not contain it. Mark loopd as external';
  } catch (error) {
    return `it could not be looked for (${firstLineOf(error)})`;
  }
}

function loadFrom(root: string): Addon | string {
  const libc = libcOfNode();
  let failure: string | undefined;
  for (const file of findAddonFiles(root, libc)) {
    try {
      // Not a direct call, which webpack would warn of and replace.
      return Reflect.apply(createRequire, undefined, [import.meta.url])(file);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ERR_DLOPEN_DISABLED')
        return 'Node was started with addons off. Drop --no-addons, or add --allow-addons';
      failure ??= `it did not load (${firstLineOf(error)})`;
    }
  }
  failure ??= wasBuiltByHand(root)
    ? 'the one that was built here is for another version of loopd, or another machine'
    : `this package has none for ${process.arch} with ${libc}`;
  return `${failure}. ${adviseBuilding(root)}`;
}

function firstLineOf(error: unknown): string | undefined {
  return messageOf(error).split('\n')[0];
}

export function findAddon(): Addon | undefined {
  loaded ??= load();
  return typeof loaded === 'string' ? undefined : loaded;
}

/** A clause that gives the cause, then any advice as a sentence with no full stop. */
export function whyNoAddon(): string | undefined {
  return findAddon() ? undefined : `${loaded}`;
}

export function requireAddon(feature: string): Addon {
  const addon = findAddon();
  if (addon) return addon;
  throw new UnsupportedError(`${feature} needs loopd's Linux addon, and ${loaded}`);
}

/** Throws a failed call's errno as Node would. */
export function checkResult(result: number, syscall: string): number {
  if (result >= 0) return result;
  const [code, text] = getSystemErrorMap().get(result) ?? [`E${-result}`, 'unknown error'];
  throw Object.assign(new Error(`${code}: ${text}, ${syscall}`), { code, errno: result, syscall });
}
