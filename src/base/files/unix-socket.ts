import { once } from 'node:events';
import { closeSync, existsSync, openSync, rmSync, symlinkSync } from 'node:fs';
import { connect, type Server, type Socket } from 'node:net';
import { basename, dirname, join } from 'node:path';
import { codeOf } from '../errors.js';
import { makeScratchFolder } from './scratch-folder.js';

/** The shortest limit among the systems that we run on. Node cuts a longer path without a word. */
const LONGEST_ADDRESS = 103;

interface Shortcut {
  readonly address: string;
  remove(): void;
}

function fits(address: string): boolean {
  return Buffer.byteLength(address) <= LONGEST_ADDRESS;
}

function throughLink(path: string): Shortcut {
  const addressIn = (folder: string) => join(folder, 'to', basename(path));
  const scratch = makeScratchFolder((folder) => {
    if (!fits(addressIn(folder))) throw new Error(`${addressIn(folder)} is too long for a socket`);
    symlinkSync(dirname(path), join(folder, 'to'));
  });
  return { address: addressIn(scratch), remove: () => rmSync(scratch, { recursive: true }) };
}

/** Linux has a short name for each open folder, which takes no room on any disk. */
function throughDescriptor(path: string): Shortcut {
  const fd = openSync(dirname(path), 'r');
  return { address: `/proc/self/fd/${fd}/${basename(path)}`, remove: () => closeSync(fd) };
}

function shortcutTo(path: string): Shortcut {
  if (!fits(`/tmp/loopd-XXXXXX/to/${basename(path)}`))
    throw new Error(`The name of ${path} is too long for a socket`);
  try {
    return throughLink(path);
  } catch (error) {
    if (!existsSync('/proc/self/fd')) throw error;
    return throughDescriptor(path);
  }
}

/** Calls `use` with an address for `path` that fits, by way of a short-lived link if need be. */
async function withAddress<T>(path: string, use: (address: string) => Promise<T>): Promise<T> {
  if (fits(path)) return use(path);
  const { address, remove } = shortcutTo(path);
  try {
    return await use(address);
  } finally {
    remove();
  }
}

export async function listenAt(server: Server, path: string): Promise<void> {
  // In a worker of Node's cluster, the primary would otherwise listen, and outlive that worker.
  const listen = (address: string) => server.listen({ path: address, exclusive: true });
  await withAddress(path, (address) => once(listen(address), 'listening'));
}

/** Resolves with nothing if nobody is listening there. */
export async function connectTo(path: string): Promise<Socket | undefined> {
  try {
    return await withAddress(path, async (address) => {
      const socket = connect(address);
      await once(socket, 'connect');
      return socket;
    });
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ECONNREFUSED') return undefined;
    throw error;
  }
}

export async function isListening(path: string): Promise<boolean> {
  try {
    return (await connectTo(path))?.destroy() !== undefined;
  } catch (error) {
    if (codeOf(error) === 'EAGAIN') return true; // Too busy to accept, but there.
    throw error;
  }
}
