import {
  appendFileSync,
  closeSync,
  existsSync,
  fstatSync,
  openSync,
  renameSync,
  rmSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { makeFolders } from '../../base/files/folders.js';
import { GatheredText } from '../../base/text/gathered-text.js';

export interface Rotation {
  readonly size: number;
  /** How many full files to keep, as `.1` (the newest) and up. */
  readonly keep: number;
}

/** The log's files, oldest first. */
function logFiles(path: string): string[] {
  const files = [path];
  while (existsSync(`${path}.${files.length}`)) files.push(`${path}.${files.length}`);
  return files.reverse().filter(existsSync);
}

/**
 * A private, rotating file. A line is written before whatever awaits after it goes on, so a crash
 * loses none that anything has followed from. A write that fails is dropped, so a full disk neither
 * stops the daemon nor fills its memory.
 *
 * No package does both. rotating-file-stream writes asynchronously and ends at a failed write.
 * pino-roll buffers what it could not write, and numbers the live file too, so its name changes.
 */
export class LogFile {
  readonly #path: string;
  readonly #lines = new GatheredText((text) => this.#append(text), queueMicrotask);
  rotation: Rotation;
  #fd: number | undefined;
  #size = 0;

  constructor(path: string, rotation: Rotation) {
    this.#path = path;
    this.rotation = rotation;
    this.reopen();
  }

  write(line: string): void {
    if (this.#fd === undefined) return;
    try {
      if (this.#size >= this.rotation.size) this.#rotate();
      this.#lines.add(line);
      this.#size += Buffer.byteLength(line);
    } catch {
      // There is nowhere left to say so.
    }
  }

  /** Follows the path, after the file has been moved away. If this throws, the old file is kept. */
  reopen(): void {
    makeFolders(dirname(this.#path), 0o700);
    const fd = openSync(this.#path, 'a', 0o600);
    this.close();
    this.#fd = fd;
    this.#size = fstatSync(fd).size;
  }

  close(): void {
    this.#lines.flush();
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }

  #append(text: string): void {
    try {
      appendFileSync(this.#fd as number, text);
    } catch {
      this.#size -= Buffer.byteLength(text);
    }
  }

  #rotate(): void {
    this.#lines.flush();
    const files = fstatSync(this.#fd as number).isFile() ? logFiles(this.#path) : [];
    for (const [i, file] of files.entries()) {
      const number = files.length - i;
      if (number > this.rotation.keep) rmSync(file);
      else renameSync(file, `${this.#path}.${number}`);
    }
    this.reopen();
  }
}
