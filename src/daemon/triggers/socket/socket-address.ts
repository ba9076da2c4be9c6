import { chmodSync, rmdirSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { isSameFile, lookAt } from '../../../base/files/file-facts.js';
import { makeFolders } from '../../../base/files/folders.js';
import { isListening } from '../../../base/files/unix-socket.js';
import { type Connection, type Listener, listen } from '../../../net/index.js';
import type { SocketConfig } from './socket-config.js';

type Address = SocketConfig['address'];

/**
 * An address that is listened on. A trigger shares it with the one that replaces it, so that no
 * client is refused during a reload.
 */
export class SocketAddress {
  readonly #address: Address;
  #listener: Listener | undefined;
  #madeFolders: string[] = [];
  #users = 1;
  #accept: ((connection: Connection) => void) | undefined;

  constructor(address: Address) {
    this.#address = address;
  }

  is(other: Address): boolean {
    if ('path' in other && 'path' in this.#address)
      return isSameFile(lookAt(other.path), lookAt(this.#address.path));
    return isDeepStrictEqual(other, this.#address);
  }

  hasPortOf(other: Address): boolean {
    return 'port' in other && 'port' in this.#address && other.port === this.#address.port;
  }

  async open(mode: number): Promise<void> {
    const path = 'path' in this.#address ? this.#address.path : undefined;
    if (path) this.#madeFolders = makeFolders(dirname(path));
    if (path && lookAt(path)?.isSocket() && !(await isListening(path))) rmSync(path);
    this.#listener = await listen(this.#address);
    this.setMode(mode);
    if (this.#accept) this.#listen();
  }

  setMode(mode: number): void {
    if ('path' in this.#address) chmodSync(this.#address.path, mode);
  }

  /** Until it is first called, clients wait. */
  deliverTo(accept: (connection: Connection) => void): void {
    const isFirst = !this.#accept;
    this.#accept = accept;
    if (isFirst) this.#listen();
  }

  /** Frees the port until `open`. The clients that it has stay. */
  suspend(): void {
    this.#listener?.close();
    this.#listener = undefined;
  }

  share(): this {
    this.#users++;
    return this;
  }

  release(): void {
    if (--this.#users > 0) return;
    this.suspend();
    if (this.#accept) return;
    try {
      for (const folder of this.#madeFolders.toReversed()) rmdirSync(folder);
    } catch {
      // Something else has come to use it.
    }
  }

  #listen(): void {
    this.#listener?.onConnection((connection) => this.#accept?.(connection));
  }
}
