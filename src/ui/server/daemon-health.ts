import { setTimeout as sleep } from 'node:timers/promises';
import type { Pulse } from '../api.js';
import type { DaemonLink } from './daemon-link.js';

const PULSE_MS = 1000;
const SILENT_AFTER_MS = 5000;
/** The status of many jobs is costly, so asking takes no more than a twentieth of the daemon's time. */
const REST_FACTOR = 20;
const LONGEST_REST_MS = 5000;

/** Asks the daemon how it is, once for all the pages that are open, and not at all while none is. */
export class DaemonHealth {
  readonly #daemon: DaemonLink;
  #asking: { readonly since: number; readonly done: Promise<void> } | undefined;
  #restsUntil = 0;
  #isStopping = false;

  constructor(daemon: DaemonLink) {
    this.#daemon = daemon;
  }

  async *pulses(signal: AbortSignal): AsyncGenerator<Pulse> {
    for (await sleep(PULSE_MS); !signal.aborted; await sleep(PULSE_MS)) {
      if (performance.now() >= this.#restsUntil)
        this.#asking ??= { since: performance.now(), done: this.#ask() };
      await Promise.race([this.#asking?.done, sleep(PULSE_MS / 4)]);
      const [time, waited] = [Date.now(), performance.now() - (this.#asking?.since ?? Infinity)];
      const silentSince = waited > SILENT_AFTER_MS ? Math.round(time - waited) : undefined;
      yield { type: 'pulse', time, isStopping: this.#isStopping, silentSince };
    }
  }

  async #ask(): Promise<void> {
    const start = performance.now();
    // The live stream tells of a daemon that cannot be reached.
    const status = await this.#daemon.read((client) => client.status()).catch(() => undefined);
    const end = performance.now();
    this.#isStopping = status?.stopping ?? false;
    this.#restsUntil = end + Math.min(REST_FACTOR * (end - start), LONGEST_REST_MS);
    this.#asking = undefined;
  }
}
