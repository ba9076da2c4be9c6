import { PassingSet } from '../../../base/passing-set.js';

/** Ends waits for Redis when the engine stops, which must not depend on that. */
export class StopGate {
  readonly #waits = new PassingSet<() => void>();
  isClosed = false;

  close(): void {
    this.isClosed = true;
    for (const end of this.#waits) end();
  }

  unlessClosed<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const end = () => reject(new Error('the daemon is stopping'));
      this.#waits.add(end);
      work.then(resolve, reject).finally(() => this.#waits.delete(end));
      if (this.isClosed) end();
    });
  }
}
