import type { ExecutionSlot, Executor } from '../../runs/executor.js';
import type { JobSettings } from '../../runs/job-settings.js';
import type { Arrival } from '../../runs/shared-limits.js';

/**
 * The executor's slots that are set aside for runs still to come from Redis. They are all given back
 * when it goes away, so that local runs never wait for it.
 */
export class SlotLoans {
  readonly #executor: Executor;
  readonly #open = new Set<ExecutionSlot>();

  constructor(executor: Executor) {
    this.#executor = executor;
  }

  borrow(job: JobSettings, most: number, arrival: Arrival | undefined): ExecutionSlot[] {
    const slots: ExecutionSlot[] = [];
    while (slots.length < most) {
      const slot = this.#executor.lend(job, arrival);
      if (!slot) break;
      slots.push(slot);
      this.#open.add(slot);
    }
    return slots;
  }

  /** The slot to execute in: the one on loan or, if that was recalled, any that is free. */
  redeem(slot: ExecutionSlot | undefined, job: JobSettings): ExecutionSlot | undefined {
    return slot && this.#open.delete(slot) ? slot : this.#executor.reserve(job);
  }

  /** It does nothing to one that was redeemed or recalled. */
  giveBack(slot: ExecutionSlot | undefined): void {
    if (slot && this.#open.delete(slot)) slot.release();
  }

  recallAll(): void {
    for (const slot of [...this.#open]) this.giveBack(slot);
  }
}
