import { type PendingTimer, runEvery } from '../../engine/time/timers.js';

/** Past this, big answers are not made, and clients that have stopped reading are disconnected. */
const BUDGET_BYTES = 64 * 2 ** 20;
/** Runs end whether or not there is room for the answers. Past this, no client is given time. */
const MAX_BYTES = 2 * BUDGET_BYTES;
/** Checks are counted rather than time, so a daemon that was busy does not blame its clients. */
const CHECK_MS = 250;
const MAX_IDLE_CHECKS = 4;

export interface AnswerHolder {
  /** How many checks have gone by since its client last read something. */
  idleChecks: number;
  /** Disconnects the client, and calls `removeAll`. */
  drop(): void;
}

/** Bounds the answers that all clients together have not read. A shared buffer counts once. */
export class UnsentAnswers {
  readonly #held = new Map<AnswerHolder, Map<Buffer, number>>();
  readonly #holderCounts = new Map<Buffer, number>();
  readonly #waitingForRoom: (() => void)[] = [];
  #bytes = 0;
  #checks: PendingTimer | undefined;

  add(holder: AnswerHolder, buffer: Buffer): void {
    const held = this.#held.get(holder) ?? new Map<Buffer, number>();
    this.#held.set(holder, held);
    if (addTo(held, buffer, 1) === 1 && addTo(this.#holderCounts, buffer, 1) === 1)
      this.#bytes += buffer.length;
  }

  remove(holder: AnswerHolder, buffer: Buffer): void {
    const held = this.#held.get(holder);
    if (held && addTo(held, buffer, -1) === 0) this.#release(buffer);
    if (held?.size === 0) this.#held.delete(holder);
  }

  removeAll(holder: AnswerHolder): void {
    for (const buffer of this.#held.get(holder)?.keys() ?? []) this.#release(buffer);
    this.#held.delete(holder);
  }

  /** Resolves when another big answer may be made. */
  async room(): Promise<void> {
    while (this.#bytes > BUDGET_BYTES)
      await new Promise<void>((resolve) => this.#waitingForRoom.push(resolve));
  }

  /** Call it after adding. */
  enforce(): void {
    this.#dropDownTo(MAX_BYTES, 0);
    if (this.#bytes <= BUDGET_BYTES) return;
    this.#checks ??= runEvery(CHECK_MS, () => {
      for (const holder of this.#held.keys()) holder.idleChecks++;
      this.#dropDownTo(BUDGET_BYTES, MAX_IDLE_CHECKS);
      if (this.#bytes > BUDGET_BYTES) return;
      this.#checks?.cancel();
      this.#checks = undefined;
    });
  }

  /** Those that have been idle longest go first, and of them those that hold most. */
  #dropDownTo(bytes: number, leastIdleChecks: number): void {
    if (this.#bytes <= bytes) return;
    const holders = Array.from(this.#held, ([holder, held]) => ({
      holder,
      size: [...held.keys()].reduce((sum, { length }) => sum + length, 0),
    })).sort((a, b) => b.holder.idleChecks - a.holder.idleChecks || b.size - a.size);
    for (const { holder } of holders)
      if (this.#bytes > bytes && holder.idleChecks >= leastIdleChecks) holder.drop();
  }

  #release(buffer: Buffer): void {
    if (addTo(this.#holderCounts, buffer, -1) === 0) this.#bytes -= buffer.length;
    if (this.#bytes <= BUDGET_BYTES) for (const wake of this.#waitingForRoom.splice(0)) wake();
  }
}

/** Returns the new count. A count of zero is not kept. */
function addTo(counts: Map<Buffer, number>, buffer: Buffer, change: number): number {
  const count = (counts.get(buffer) ?? 0) + change;
  if (count === 0) counts.delete(buffer);
  else counts.set(buffer, count);
  return count;
}
