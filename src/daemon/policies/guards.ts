import { Serial } from '../../base/serial.js';
import type { TriggerEvent } from '../../control/protocol/trigger-event.js';
import type { Check } from '../../engine/runs/rules.js';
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

  /**
   * Returns why the event is to be skipped, if it is. Otherwise it returns what Redis is left to check.
   *
   * @param isShared The event goes through Redis.
   */
  screen(
    tx: Transaction,
    event: TriggerEvent,
    {
      key = '',
      readings,
      isShared,
    }: { key: string | undefined; readings: Readings | undefined; isShared: boolean },
  ): string | Check[] {
    const screeningOf = (name: string) => ({ tx, key, reading: readings?.get(name) });
    const here = isShared ? this.#guards.filter(([, guard]) => !guard.inFleet) : this.#guards;
    for (const [name, guard] of here) {
      const reason = guard.whySkip(event, screeningOf(name));
      if (reason) return reason;
    }
    for (const [name, guard] of here) guard.onPassed?.(event, screeningOf(name));
    if (!isShared) return [];
    return this.#guards.flatMap(([name, guard]) => guard.inFleet?.(event, screeningOf(name)) ?? []);
  }

  /** The paths that any guard remembers, even one that the job has dropped, a page at a time. */
  *paths(): Generator<string[]> {
    for (const kind of GUARD_KINDS) yield* kind.paths?.list(this.#state) ?? [];
  }

  /** Returns what makes a fleet forget it too. */
  forget(tx: Transaction, path: string): Check[] {
    return GUARD_KINDS.flatMap((kind) => kind.paths?.forget(tx, this.#state, path) ?? []);
  }
}
