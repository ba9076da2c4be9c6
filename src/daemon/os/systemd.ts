import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { messageOf } from '../../base/errors.js';
import { Serial } from '../../base/serial.js';
import { type PendingTimer, runEvery } from '../../engine/time/timers.js';
import { findAddon } from '../../linux/index.js';

/**
 * systemd-notify gives up on a busy systemd after 5 seconds, and its message may then be lost. Only
 * readiness is sent again, since systemd ends a service that never reports it.
 */
const READY_ATTEMPTS = 3;
const HUNG_MS = 10_000;

/** Tells systemd of changes of state, as sd_notify(3) does. Outside a unit it does nothing. */
export class SystemdNotifier {
  readonly #warn: (message: string) => void;
  readonly #turns = new Serial();
  #unsent = 0;
  #hasWarned = false;

  constructor(warn: (message: string) => void) {
    this.#warn = warn;
  }

  /** Messages arrive in the order of the calls. */
  notify(...lines: string[]): void {
    const address = process.env.NOTIFY_SOCKET;
    if (!address || (this.#unsent === 0 && sendWithAddon(address, lines))) return;
    this.#unsent++;
    void this.#turns.run(async () => {
      if (!sendWithAddon(address, lines)) await this.#sendWithProgram(lines);
      this.#unsent--;
    });
  }

  /** The pings come from the event loop, so a daemon that hangs is restarted. */
  feedWatchdog(): PendingTimer | undefined {
    const { WATCHDOG_USEC, WATCHDOG_PID = process.pid } = process.env;
    const ms = Number(WATCHDOG_USEC) / 1000;
    const isWatched = ms > 0 && ms < Infinity && Number(WATCHDOG_PID) === process.pid;
    if (!isWatched) return undefined;
    return runEvery(ms / 3, () => {
      if (this.#unsent === 0) this.notify('WATCHDOG=1');
    });
  }

  /**
   * systemd finds the unit from the sender's process, and drops the message of one that has gone.
   * Without --no-block, the program stays until systemd has dealt with it.
   */
  async #sendWithProgram(lines: string[]): Promise<void> {
    let failure: unknown;
    for (let left = lines.includes('READY=1') ? READY_ATTEMPTS : 1; left > 0; left--) {
      try {
        await promisify(execFile)('systemd-notify', lines, { timeout: HUNG_MS });
        return;
      } catch (error) {
        failure = error;
      }
    }
    if (!this.#hasWarned)
      this.#warn(`cannot tell systemd ${lines[0]}: ${messageOf(failure).trim()}`);
    this.#hasWarned = true;
  }
}

/** Node has no datagrams for Unix sockets. This fails when systemd's queue is full, too. */
function sendWithAddon(address: string, lines: readonly string[]): boolean {
  const name = Buffer.from(address.replace(/^@/, '\0'));
  return (findAddon()?.sendDatagram(name, Buffer.from(lines.join('\n'))) ?? -1) >= 0;
}
