import type { JobSettings } from './job-settings.js';
import type { Performer } from './performer.js';

interface Installed {
  readonly performer: Performer;
  /** Permits that are using it, plus one while it is current and one while it is kept. */
  users: number;
}

/** The performer of each job. One that has been replaced is closed when its last user is done. */
export class Performers {
  readonly #current = new Map<string, Installed>();
  /** By job, and then by origin. */
  readonly #former = new Map<string, Map<string, Installed>>();
  readonly #closing = new Set<Promise<void>>();

  has(job: string): boolean {
    return this.#current.has(job);
  }

  find(job: string): Performer | undefined {
    return this.#current.get(job)?.performer;
  }

  /** Gives the job a new performer, or none. */
  install(job: string, performer: Performer | undefined): void {
    const old = this.#current.get(job);
    if (performer) this.#current.set(job, { performer, users: 1 });
    else this.#current.delete(job);
    if (old) this.#leave(old);
    if (!performer) this.dropFormer(job);
  }

  configure(job: JobSettings): void {
    this.#current.get(job.name)?.performer.configure?.(job);
  }

  /** Keeps the job's performer at hand, under this name, when another is installed. */
  keep(job: string, origin: string): void {
    const installed = this.#current.get(job);
    const former = this.#former.get(job) ?? new Map<string, Installed>();
    if (!installed || former.has(origin)) return;
    installed.users++;
    this.#former.set(job, former.set(origin, installed));
  }

  hasFormer(job: string): boolean {
    return this.#former.has(job);
  }

  dropFormer(job: string): void {
    for (const installed of this.#former.get(job)?.values() ?? []) this.#leave(installed);
    this.#former.delete(job);
  }

  /** @param origin Chooses one that was kept, in place of the current one. */
  use(job: string, origin?: string): { performer: Performer; leave(): void } | undefined {
    const installed =
      origin === undefined ? this.#current.get(job) : this.#former.get(job)?.get(origin);
    if (!installed) return undefined;
    installed.users++;
    return { performer: installed.performer, leave: () => this.#leave(installed) };
  }

  async close(): Promise<void> {
    for (const job of this.#current.keys()) this.install(job, undefined);
    await Promise.all(this.#closing);
  }

  #leave(installed: Installed): void {
    if (--installed.users > 0) return;
    const closing = installed.performer.close().finally(() => this.#closing.delete(closing));
    this.#closing.add(closing);
  }
}
