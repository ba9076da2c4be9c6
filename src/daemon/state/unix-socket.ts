import { once } from 'node:events';
import { mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { connect, type Server, type Socket } from 'node:net';
import { basename, dirname, join } from 'node:path';
import { codeOf } from '../../looper/errors.js';

/** The shortest limit among the systems that we run on. Node cuts a longer path without a word. */
const LONGEST_ADDRESS = 103;

/** Calls `use` with an address for `path` that fits, by way of a short-lived link if need be. */
async function withAddress<T>(path: string, use: (address: string) => Promise<T>): Promise<T> {
  if (Buffer.byteLength(path) <= LONGEST_ADDRESS) return use(path);
  const shortcut = mkdtempSync('/tmp/loopd-');
  try {
    symlinkSync(dirname(path), join(shortcut, 'to'));
    const address = join(shortcut, 'to', basename(path));
    if (Buffer.byteLength(address) > LONGEST_ADDRESS)
      throw new Error(`The name of ${path} is too long for a socket`);
    return await use(address);
  } finally {
    rmSync(shortcut, { recursive: true });
  }
}

export async function listenAt(server: Server, path: string): Promise<void> {
  await withAddress(path, (address) => once(server.listen(address), 'listening'));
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
