import { EventHandler } from '../../index.js';
import type { JobEvent, RunQueue } from './run-queue.js';

class Lane extends EventHandler {
  waiting = 0;
  execute: (event: JobEvent) => Promise<void> = async () => {};

  take(event: JobEvent): Promise<void> {
    this.waiting--;
    return this.execute(event);
  }
}

export class MemoryQueue implements RunQueue {
  readonly #lanes = new Map<string, Lane>();

  async add(event: JobEvent): Promise<void> {
    const lane = this.#lanes.get(event.job) as Lane;
    lane.postEvent('take', event);
    lane.waiting++;
  }

  serve(job: string, execute: (event: JobEvent) => Promise<void>): void {
    this.#lanes.set(job, Object.assign(new Lane(), { execute }));
  }

  waiting(job: string): number {
    return this.#lanes.get(job)?.waiting ?? 0;
  }

  async close(timeout: number): Promise<void> {
    await Promise.all([...this.#lanes.values()].map((lane) => lane.close({ timeout })));
  }
}
