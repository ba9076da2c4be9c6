import type { History } from '../../engine/runs/history.js';
import { waitAtMost } from '../../engine/time/timers.js';
import { OverdueAlarm, type OverdueAlarmParts } from './overdue-alarm.js';

/** How long a status or a stop waits for Redis. */
const PATIENCE_MS = 1000;

/** The alarms of the jobs that have `expectEvery`. */
export class OverdueAlarms {
  readonly #parts: OverdueAlarmParts;
  readonly #byJob = new Map<string, OverdueAlarm>();

  constructor(history: History, parts: OverdueAlarmParts) {
    this.#parts = parts;
    history.ended.connect(({ job, state }) => {
      if (state === 'succeeded') void this.#byJob.get(job)?.look();
    });
  }

  /** Call it when the jobs have changed. */
  configure(): void {
    const { jobs } = this.#parts;
    for (const [name, alarm] of this.#byJob) {
      if (jobs.find(name)?.config.expectEvery !== undefined) continue;
      alarm.close();
      this.#byJob.delete(name);
    }
    for (const { name, config } of jobs.all) {
      if (config.expectEvery === undefined) continue;
      const alarm =
        this.#byJob.get(name) ?? new OverdueAlarm(name, config.expectEvery, this.#parts);
      this.#byJob.set(name, alarm);
      alarm.expectEvery = config.expectEvery;
      void alarm.look();
    }
  }

  /** It is absent for a job that has no `expectEvery`. */
  isOverdue(job: string): boolean | undefined {
    return this.#byJob.get(job)?.isOverdue;
  }

  /** Learns of the successes on other machines. */
  async refresh(): Promise<void> {
    if (this.#parts.fleet) await this.#forAll((alarm) => alarm.look());
  }

  /** The fleet is first told of the last successes here. */
  async close(): Promise<void> {
    await this.#forAll((alarm) => alarm.idle());
    for (const alarm of this.#byJob.values()) alarm.close();
  }

  async #forAll(work: (alarm: OverdueAlarm) => Promise<void>): Promise<void> {
    if (this.#byJob.size > 0)
      await waitAtMost(PATIENCE_MS, Promise.all(Array.from(this.#byJob.values(), work)));
  }
}
