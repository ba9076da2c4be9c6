import { now } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import { delay, waitAtMost } from '../../engine/time/timers.js';
import { loadSenders } from '../actions/request/load-senders.js';
import type { DaemonLog } from '../log/daemon-log.js';
import type { ProxyConfig } from '../settings/proxy.js';

export interface Ping {
  readonly job: string;
  readonly kind: 'start' | 'success' | 'failure';
  readonly url: URL;
  readonly method: string;
}

const RETRY_WAITS_MS = [1000, 5000];
const MAX_WAITING = 100;
/** A monitor that takes longer than this over a ping is not waited for at a stop. */
const PROMPT_MS = 1000;

/** Sends the pings for one heartbeat one at a time, since a monitor goes by the order in which they come. */
export class Monitor {
  readonly #log: DaemonLog;
  readonly #proxy: () => ProxyConfig | undefined;
  readonly #waiting: Ping[] = [];
  /** From then on, no ping is tried again. */
  readonly #closing = new AbortController();
  readonly #closed = new AbortController();
  #sending: Promise<void> | undefined;
  /** When the ping that is under way was first tried. */
  #triedAt = 0;

  /** @param proxy It is asked at each try, so the pings that wait follow a reload. */
  constructor(log: DaemonLog, proxy: () => ProxyConfig | undefined) {
    this.#proxy = proxy;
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
      const reason = await this.#deliver(ping).catch(messageOf);
      if (reason) this.#report(ping, reason);
    }
    this.#sending = undefined;
  }

  /** Resolves with why it gave up, if it did. */
  async #deliver({ kind, url, method }: Ping): Promise<string | undefined> {
    const { signal } = this.#closed;
    const { sendPing } = await loadSenders();
    for (let tries = 0; !signal.aborted; tries++) {
      const miss = await sendPing(url, method, this.#proxy(), signal);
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
