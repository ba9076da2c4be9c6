import type { DateTimer } from '../looper/time/clock.js';
import { type Addon, checkResult } from './addon.js';

/** Has the kernel tell when a date comes. Keeps the thread alive until it is closed. */
export class KernelDateTimer implements DateTimer {
  readonly #addon: Addon;
  readonly #source: number;
  #date: number | undefined;
  #wake = () => {};

  constructor(addon: Addon) {
    const expiries = Buffer.alloc(8);
    const onExpiry = () => {
      addon.readSome(this.#source, expiries);
      this.#wake();
    };
    this.#addon = addon;
    this.#source = checkResult(addon.openDateTimer(onExpiry), 'timerfd_create');
    addon.listenToSource(this.#source, 1);
  }

  wakeAt(date: number, wake: () => void): void {
    this.#wake = wake;
    if (date === this.#date) return;
    this.#date = date;
    // To the kernel, zero means never and less is an error.
    const ms = Math.max(Math.ceil(date), 1);
    checkResult(this.#addon.setDateTimer(this.#source, ms), 'timerfd_settime');
  }

  close(): void {
    this.#addon.closeSource(this.#source);
  }
}
