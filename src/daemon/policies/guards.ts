import { Serial } from '../../base/serial.js';
import type { TriggerEvent } from '../../control/protocol/trigger-event.js';
import type { JobState } from '../../engine/store/job-state.js';
import type { Transaction } from '../../engine/store/transaction.js';
import type { Guard } from './policy-kind.js';
import { GUARD_KINDS } from './policy-kinds.js';

/** The value of each guard that a job has, by its key. */
export type GuardValues = Readonly<Record<string, unknown>>;

/** What guards have read of one event, by their keys. */
export type Readings = ReadonlyMap<string, string | undefined>;

/** The guards of one job. */
export class Guards {
  readonly #state: JobState;
  /** Events are read one at a time, and so keep their order. */
  readonly #reads = new Serial();
  #guards: [key: string, guard: Guard][] = [];

  constructor(state: JobState) {
    this.#state = state;
  }

  get isEmpty(): boolean {
    return this.#guards.length === 0;
  }

  configure(values: GuardValues): void {
    this.#guards = GUARD_KINDS.filter(({ key }) => key in values).map((kind) => [
      kind.key,
      kind.create(values[kind.key], this.#state),
    ]);
  }

  /** Nothing if no guard needs to read. */
  read(event: TriggerEvent): Promise<Readings> | undefined {
    const readers = this.#guards.filter(([, guard]) => guard.read);
    if (readers.length === 0) return undefined;
    return this.#reads.run(async () => {
      const readings = new Map<string, string | undefined>();
      for (const [key, guard] of readers) readings.set(key, await guard.read?.(event));
      return readings;
    });
  }

  /** Resolves when the reads that have been asked for are over. */
  async finishReading(): Promise<void> {
    await this.#reads.run(() => {});
  }

  /** Returns why the event is to be skipped, if it is. */
  screen(tx: Transaction, event: TriggerEvent, key = '', readings?: Readings): string | undefined {
    for (const [name, guard] of this.#guards) {
      const reason = guard.whySkip(event, { tx, key, reading: readings?.get(name) });
      if (reason) return reason;
    }
    for (const [name, guard] of this.#guards)
      guard.onPassed?.(event, { tx, key, reading: readings?.get(name) });
    return undefined;
  }

  /** The paths that any guard remembers, even one that the job has dropped, a page at a time. */
  *paths(): Generator<string[]> {
    for (const kind of GUARD_KINDS) yield* kind.paths?.list(this.#state) ?? [];
  }

  forget(tx: Transaction, path: string): void {
    for (const kind of GUARD_KINDS) kind.paths?.forget(tx, this.#state, path);
  }
}
