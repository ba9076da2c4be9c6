import { ABORT } from 'lmdb';
import { runAfter } from '../../build/engine/time/timers.js';

/**
 * A disk under a real LMDB, whose flushes take virtual time or are refused. Such a commit is made and
 * aborted, so that reads meanwhile find the store as it was, and is made again if it succeeds.
 */
export class SimulatedDisk {
  /** Called for each commit that has something to write. */
  nextFlush = () => ({ ms: 0, isRefused: false });
  commits = 0;
  /** The commit that is being flushed, if any. */
  flushing;
  #isDead = false;

  /** From now on, nothing is written or answered. The last flush may have got through. */
  die({ keepsLastFlush }) {
    if (keepsLastFlush) this.flushing?.save();
    this.#isDead = true;
  }

  newCommitter = (root) => {
    let changes = [];
    const openDB = root.openDB.bind(root);
    root.openDB = (options) => {
      const table = openDB(options);
      for (const method of ['putSync', 'removeSync']) {
        const change = table[method].bind(table);
        table[method] = (...args) => {
          changes.push(() => change(...args));
          return change(...args);
        };
      }
      return table;
    };

    const commit = (makeWrites, end) => {
      if (this.#isDead) return;
      this.commits++;
      changes = [];
      let flush;
      try {
        root.transactionSync(() => {
          makeWrites();
          flush = changes.length > 0 ? this.nextFlush() : {};
          return flush.ms || flush.isRefused ? ABORT : undefined;
        });
      } catch (cause) {
        return end({ cause, isFromWrites: true });
      }
      const { ms, isRefused } = flush;
      const failure = isRefused
        ? { cause: new Error('No space left'), isFromWrites: false }
        : undefined;
      if (!ms) return end(failure);
      const made = changes;
      const save = () => {
        changes = [];
        if (!isRefused) root.transactionSync(() => void made.map((change) => change()));
      };
      this.flushing = { save };
      runAfter(ms, () => {
        if (this.#isDead) return;
        this.flushing = undefined;
        save();
        end(failure);
      });
    };
    return { commit };
  };
}
