import { isUtf8 } from 'node:buffer';
import { wallNow } from '../../../base/clock.js';
import { codeOf, messageOf } from '../../../base/errors.js';
import { runAfter } from '../../../engine/time/timers.js';
import type { Connection } from '../../../net/index.js';
import type { TriggerJob } from '../trigger-job.js';
import type { Trigger, TriggerContext } from '../trigger-kind.js';
import { SocketAddress } from './socket-address.js';
import type { SocketConfig } from './socket-config.js';

/**
 * Lines of one connection that may be on their way to the disk. Enough for them to share commits.
 */
const MAX_IN_FLIGHT = 256;
const PARTING_MS = 1000;
/**
 * Any web page can make a browser post to a loopback port, and its headers must not become events.
 */
const HTTP_REQUEST = /^[A-Z]+ \/\S* HTTP\/\d/;

/** Makes an event of each line that a client sends. */
export class SocketTrigger implements Trigger {
  readonly #config: SocketConfig;
  readonly #job: TriggerJob;
  readonly #address: SocketAddress;
  readonly #connections = new Map<Connection, Promise<void>>();
  /** Outgoing triggers that had to give up this one's port, and get it back if it never starts. */
  #displaced: SocketTrigger[] = [];

  private constructor(config: SocketConfig, job: TriggerJob, address: SocketAddress) {
    this.#config = config;
    this.#job = job;
    this.#address = address;
  }

  static async prepare(
    config: SocketConfig,
    { job, outgoing }: TriggerContext,
  ): Promise<SocketTrigger> {
    const others = outgoing.filter((other) => other instanceof SocketTrigger);
    const same = others.find((other) => other.#address.is(config.address));
    if (same) return new SocketTrigger(config, job, same.#address.share());
    const trigger = new SocketTrigger(config, job, new SocketAddress(config.address));
    try {
      await trigger.#address.open(config.mode).catch((error) => {
        if (codeOf(error) !== 'EADDRINUSE') throw error;
        trigger.#displaced = others.filter((other) => other.#address.hasPortOf(config.address));
        for (const other of trigger.#displaced) other.#address.suspend();
        return trigger.#address.open(config.mode);
      });
      return trigger;
    } catch (error) {
      await trigger.close();
      throw error;
    }
  }

  start(): void {
    this.#displaced = [];
    this.#address.deliverTo((connection) => this.#accept(connection));
    try {
      this.#address.setMode(this.#config.mode);
    } catch (error) {
      this.#job.warn(error);
    }
  }

  async close(): Promise<void> {
    this.#address.release();
    for (const connection of this.#connections.keys()) connection.close();
    for (const other of this.#displaced) await other.#address.open(other.#config.mode);
    await Promise.all(this.#connections.values());
  }

  #accept(connection: Connection): void {
    const { maxConnections } = this.#config;
    if (this.#connections.size < maxConnections) {
      this.#connections.set(
        connection,
        this.#serve(connection).finally(() => this.#connections.delete(connection)),
      );
      return;
    }
    const refusal = `the socket has its limit of ${maxConnections} connections (maxConnections)`;
    this.#job.warn(`a client was refused: ${refusal}`);
    void this.#part(connection, refusal);
  }

  async #serve(connection: Connection): Promise<void> {
    const { maxLine } = this.#config;
    const tooLong = `a line was longer than the limit of ${maxLine} bytes (maxLine)`;
    let answered: Promise<unknown> = Promise.resolve();
    let refusal: string | undefined;
    for (let count = 1; !refusal; count++) {
      const line = await nextLine(connection, maxLine);
      if (line === 'end') break;
      if (line === 'too long') refusal = tooLong;
      else if (count === 1 && HTTP_REQUEST.test(line.toString('latin1')))
        refusal = 'this socket takes lines of text, not HTTP';
      else if (line.length > 0) {
        const answer = this.#submit(line);
        answered = answered.then(
          async () => (await answer) && connection.send(await answer).catch(() => {}),
        );
      }
      if (count % MAX_IN_FLIGHT === 0) await answered;
    }
    if (refusal) this.#job.fire(this.#event(undefined), { source: 'socket', skip: refusal });
    await answered;
    await this.#part(connection, refusal);
  }

  /**
   * Resolves with what to tell the client. Success is silent unless asked for: most clients never
   * read.
   */
  async #submit(line: Buffer): Promise<string> {
    const skip = isUtf8(line) ? undefined : 'the line is not UTF-8';
    const event = this.#event(skip ? undefined : line.toString());
    try {
      const run = await this.#job.submit(event, { source: 'socket', skip });
      return skip ? `error: ${skip}\n` : this.#config.reply ? `ok ${run?.id}\n` : '';
    } catch (error) {
      this.#job.fire(event, { source: 'socket', skip: messageOf(error) });
      return `error: ${messageOf(error)}\n`;
    }
  }

  #event(payload: string | undefined) {
    return { type: 'socket', time: wallNow(), payload };
  }

  /**
   * Closing with input unread would reset the connection, and could cost the client our last words.
   */
  async #part(connection: Connection, refusal: string | undefined): Promise<void> {
    const timeUp = new AbortController();
    const { signal } = timeUp;
    const timer = runAfter(PARTING_MS, () => timeUp.abort());
    try {
      if (refusal) await connection.send(`error: ${refusal}\n`, { signal });
      connection.end();
      while (refusal && (await connection.receiveSome({ signal })));
    } catch {
      // The client has gone, or has had its time.
    }
    timer.cancel();
    connection.close();
  }
}

/** Without its line ending. A last line needs none, if the client ended the connection properly. */
async function nextLine(
  connection: Connection,
  most: number,
): Promise<Buffer | 'end' | 'too long'> {
  let line: Buffer;
  try {
    line = await connection.readUntil('\n', { maxBytes: most + 2 });
  } catch (error) {
    if (codeOf(error) === 'LIMIT') return 'too long';
    line = await connection.readAll().catch(() => Buffer.alloc(0));
    if (line.length === 0) return 'end';
  }
  const length = line.length - (line.at(-1) === 10 ? (line.at(-2) === 13 ? 2 : 1) : 0);
  return length > most ? 'too long' : line.subarray(0, length);
}
