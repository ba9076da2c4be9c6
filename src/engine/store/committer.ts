import type * as lmdb from 'lmdb';
import { now } from '../../base/clock.js';
import { runAfter } from '../time/timers.js';

const SLOW_FLUSH_MS = 5;
/** How many quick flushes it takes to trust the disk again. */
const QUICK_FLUSHES = 20;
const LONGEST_WAIT_FOR_POOL_MS = 1000;

/** Absent if the commit is on disk. Otherwise none of it is. */
export type Failure = { readonly cause: unknown; readonly isFromWrites: boolean } | undefined;

/**
 * Makes flushed commits. The writes are always made on this thread, with nothing in between. While the
 * disk is quick, so is the flush, which saves four changes of thread. While it is slow, the flush is left
 * to Node's pool, and reads meanwhile find the store as it was before the commit.
 *
 * Commits must not overlap, and writes must not await: LMDB would wait for them, and they for it.
 */
export class Committer {
  readonly #root: lmdb.RootDatabase;
  #flushesAside = 0;
  #isPoolStuck = false;

  constructor(root: lmdb.RootDatabase) {
    this.#root = root;
  }

  /** Calls `end` once, and before it returns if the disk is quick. */
  commit(makeWrites: () => void, end: (failure: Failure) => void): void {
    let writtenAt: number | undefined;
    let isWriting = false;
    const write = () => {
      isWriting = true;
      makeWrites();
      isWriting = false;
      writtenAt = now();
    };
    const finish = (failed?: { cause: unknown }) => {
      const isSlow = now() - (writtenAt ?? Infinity) >= SLOW_FLUSH_MS;
      // LMDB prints what goes wrong on the pool, so a disk that is failing is tried from here.
      this.#flushesAside = failed ? 0 : isSlow ? QUICK_FLUSHES : this.#flushesAside - 1;
      end(failed && { cause: failed.cause, isFromWrites: isWriting });
    };
    if (this.#flushesAside > 0 && !this.#isPoolStuck) this.#commitAside(write, finish);
    else finish(this.#commitHere(write));
  }

  #commitHere(write: () => void): { cause: unknown } | undefined {
    try {
      this.#root.transactionSync(write);
      return undefined;
    } catch (cause) {
      return { cause };
    }
  }

  /** The pool's four threads can all be stuck, as on a mount that hangs. The commit then stays here. */
  #commitAside(write: () => void, finish: (failed?: { cause: unknown }) => void): void {
    const giveUp = runAfter(LONGEST_WAIT_FOR_POOL_MS, () => {
      this.#isPoolStuck = true;
      finish(this.#commitHere(write));
    });
    const settle = (failed?: { cause: unknown }) => {
      giveUp.cancel();
      if (this.#isPoolStuck) this.#isPoolStuck = false;
      else finish(failed);
    };
    // Unlike a plain transaction, a child is undone if it throws.
    this.#root
      .childTransaction(() => {
        giveUp.cancel();
        if (!this.#isPoolStuck) write();
      })
      .then(
        () => settle(),
        async (error) =>
          settle({ cause: (await error?.commitError?.catch((cause: unknown) => cause)) ?? error }),
      );
  }
}
