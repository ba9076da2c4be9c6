import type { IncomingMessage } from 'node:http';
import { now } from '../../base/clock.js';
import { codeOf, messageOf } from '../../base/errors.js';
import { formatDuration } from '../../base/text/units.js';
import { delay, runAtDeadline, waitAtMost } from '../../engine/time/timers.js';
import type { DaemonLog } from '../log/daemon-log.js';

export interface Ping {
  readonly job: string;
  readonly kind: 'start' | 'success' | 'failure';
  readonly url: URL;
}

interface Miss {
  /** It never holds the URL. */
  readonly reason: string;
  readonly mayPass: boolean;
}

const TIMEOUT_MS = 10_000;
const RETRY_WAITS_MS = [1000, 5000];
const MAX_WAITING = 100;
/** A monitor that takes longer than this over a ping is not waited for at a stop. */
const PROMPT_MS = 1000;

/** Sends the pings for one URL one at a time, since a monitor goes by the order in which they come. */
export class Monitor {
  readonly #log: DaemonLog;
  readonly #waiting: Ping[] = [];
  /** From then on, no ping is tried again. */
  readonly #closing = new AbortController();
  readonly #closed = new AbortController();
  #sending: Promise<void> | undefined;
  /** When the ping that is under way was first tried. */
  #triedAt = 0;

  constructor(log: DaemonLog) {
    this.#log = log;
  }

  send(ping: Ping): void {
    if (this.#waiting.length >= MAX_WAITING) {
      const least = this.#waiting.findIndex(({ kind }) => kind !== 'failure');
      this.#waiting.splice(Math.max(least, 0), 1);
      this.#report(ping, 'it does not keep up, so older pings are dropped');
    }
    this.#waiting.push(ping);
    this.#sending ??= this.#sendAll();
  }

  /** Gives a monitor that answers promptly the time to hear of the last runs. */
  async close(): Promise<void> {
    this.#closing.abort();
    if (this.#sending) await waitAtMost(this.#triedAt + PROMPT_MS - now(), this.#sending);
    this.#closed.abort();
    await this.#sending;
  }

  async #sendAll(): Promise<void> {
    for (let ping = this.#waiting.shift(); ping; ping = this.#waiting.shift()) {
      this.#triedAt = now();
      const reason = await this.#deliver(ping);
      if (reason) this.#report(ping, reason);
    }
    this.#sending = undefined;
  }

  /** Resolves with why it gave up, if it did. */
  async #deliver({ kind, url }: Ping): Promise<string | undefined> {
    const { signal } = this.#closed;
    for (let tries = 0; !signal.aborted; tries++) {
      const miss = await post(url, signal);
      if (signal.aborted) break;
      const wait = RETRY_WAITS_MS[tries];
      // A start must not hold up the end, which matters more.
      const isStale = kind === 'start' && this.#waiting.length > 0;
      if (!miss?.mayPass || wait === undefined || isStale) return miss?.reason;
      await delay(wait, this.#closing.signal);
      if (this.#closing.signal.aborted) return miss.reason;
    }
    return 'the daemon stopped before it was answered';
  }

  #report({ job, url }: Ping, reason: string): void {
    this.#log.trouble(`the heartbeat to ${url.host} failed: ${reason}`, job);
  }
}

/** Resolves with nothing if the ping was taken. */
async function post(url: URL, signal: AbortSignal): Promise<Miss | undefined> {
  try {
    const { statusCode = 0 } = await answerTo(url, signal);
    if (statusCode >= 200 && statusCode < 300) return undefined;
    const isRedirect = statusCode >= 300 && statusCode < 400;
    return {
      reason: `it answered ${statusCode}${isRedirect ? '. Give the URL that it redirects to' : ''}`,
      mayPass: statusCode >= 500 || statusCode === 408 || statusCode === 429,
    };
  } catch (error) {
    return { reason: String(codeOf(error) ?? messageOf(error)), mayPass: true };
  }
}

/** Unlike `fetch`, these modules can drop a connection that is still being made. */
async function answerTo(url: URL, signal: AbortSignal): Promise<IncomingMessage> {
  const { request } = await (url.protocol === 'https:'
    ? import('node:https')
    : import('node:http'));
  const headers = { 'user-agent': 'loopd' };
  const sent = request(url, { method: 'POST', headers, agent: false, signal });
  const deadline = runAtDeadline(TIMEOUT_MS, () =>
    sent.destroy(new Error(`it did not answer within ${formatDuration(TIMEOUT_MS)}`)),
  );
  try {
    return await new Promise((resolve, reject) => {
      sent.on('response', resolve).on('error', reject);
      sent.on('close', () => reject(new Error('it closed the connection'))).end();
    });
  } finally {
    deadline.cancel();
    sent.destroy();
  }
}
