import { wallNow } from '../../base/clock.js';
import { LoopdError, QueueFullError } from '../../base/errors.js';
import type { Asked, Asking, Instances, Progress } from '../runs/instances.js';
import type { KeyChange, Post, Reply } from '../runs/key-changes.js';
import { postedRun } from '../runs/posted-runs.js';
import type { ReceiptName } from '../runs/receipts.js';
import { hasEnded, type Run } from '../runs/run.js';
import { requeued } from '../runs/run-steps.js';
import { readKey, type StoredKey } from '../runs/stored-key.js';
import type { Transaction } from '../store/transaction.js';
import type { LocalParts } from './local-parts.js';
import type { Scheduler } from './scheduler.js';

interface Waiter {
  resolve(reply: Reply): void;
  reject(error: unknown): void;
}

const REMOVED: Reply = { state: 'cancelled', reason: 'it was removed' };

function replyOf({ state, reason, output }: Run, answer?: string): Reply {
  return { state: state as Reply['state'], reason, output, answer };
}

/** The keys of this machine. */
export class LocalInstances implements Instances {
  readonly #parts: LocalParts;
  readonly #scheduler: Scheduler;
  readonly #roomFor: (job: string) => number;
  readonly #waiters = new Map<string, Waiter[]>();
  /** By the id of a run. */
  readonly #followers = new Map<string, (progress: Progress) => void>();
  #isClosed = false;

  constructor(parts: LocalParts, scheduler: Scheduler, roomFor: (job: string) => number) {
    this.#parts = parts;
    this.#scheduler = scheduler;
    this.#roomFor = roomFor;
    parts.history.ended.connect((run, answer) => {
      for (const waiter of this.#takeWaiters(run.id)) waiter.resolve(replyOf(run, answer));
    });
    const tell = (run: Run) => this.#followers.get(run.id)?.(run);
    parts.executor.started.connect(tell);
    parts.history.willRetry.connect(tell);
  }

  send(change: KeyChange): Promise<string | undefined> {
    return this.#parts.database.write((tx) => this.#apply(tx, change, false));
  }

  ask(post: Post, { mayNotBeStored = false, triesAgain = false }: Asking = {}): Promise<Asked> {
    const { database, runs, receipts } = this.#parts;
    return database.write((tx) => {
      const { job, key, id = '' } = post;
      if (mayNotBeStored && !database.isRefusing) {
        const run = postedRun(post, runs.clock.now()) as Run;
        const onLost = (error: unknown) => this.#takeWaiters(run.id)[0]?.reject(error);
        if (this.#scheduler.startAtOnce(tx, run, onLost)) return this.#awaited(tx, run.id);
      }
      const earlier = id ? receipts.get({ job, key, id }) : undefined;
      const run = runs.get(earlier?.run ?? '');
      if (run && !hasEnded(run)) return this.#awaited(tx, run.id);
      const reply =
        earlier && (run ? replyOf(run, earlier.reply?.answer) : (earlier.reply ?? REMOVED));
      if (reply && (reply.state === 'succeeded' || !triesAgain))
        return this.#asked(earlier.run ?? '', Promise.resolve(reply));
      if (run) {
        runs.put(tx, requeued(run, wallNow()), run);
        this.#scheduler.advance(tx, job);
        return this.#awaited(tx, run.id);
      }
      if (earlier) receipts.delete(tx, { job, key, id });
      return this.#awaited(tx, this.#apply(tx, post, true) as string);
    });
  }

  apply(tx: Transaction, change: KeyChange): void {
    this.#scheduler.changer.apply(tx, change);
  }

  forget(names: readonly ReceiptName[]): void {
    const { database, receipts } = this.#parts;
    database.write((tx) => names.map((name) => receipts.delete(tx, name))).catch(() => {});
  }

  read(job: string, key: string, limit: number): Promise<StoredKey> {
    const { database, runs } = this.#parts;
    return database.write((tx) => {
      runs.keys.holderOf(job, key)?.save(tx);
      return readKey(runs, job, key, limit);
    });
  }

  waiting(job: string, key: string): Promise<string[]> {
    const { database, runs } = this.#parts;
    return database.write((tx) => {
      runs.keys.holderOf(job, key)?.save(tx);
      return runs.keys.get(job, key).waiting.map(([method]) => method);
    });
  }

  async idle(jobs: readonly string[]): Promise<void> {
    const { database, runs } = this.#parts;
    const isIdle = (job: string) => {
      const { counts, paused } = runs.job(job);
      const isDue = (runs.nextDue(job) ?? Infinity) <= runs.clock.now();
      return !counts.running && (paused || !(isDue || runs.firstPositions(job, 'queued', 1)[0]));
    };
    // The first look waits for the requests that came before.
    await database.write(() => {});
    while (runs.keys.heldCount > 0 || !jobs.every(isIdle)) await database.changed.next();
  }

  /** Call it when no more runs will start. Who waits for one that has not is told so, once the others are over. */
  async drain(): Promise<void> {
    const { database, runs } = this.#parts;
    await database.settled();
    while (runs.keys.heldCount > 0) await database.changed.next();
    this.close();
  }

  close(): void {
    this.#isClosed = true;
    const error = new LoopdError('NOT_RUNNING', 'It was stopped before the event had run');
    for (const id of [...this.#waiters.keys()])
      for (const waiter of this.#takeWaiters(id)) waiter.reject(error);
  }

  #apply(tx: Transaction, change: KeyChange, isAwaited: boolean): string | undefined {
    const { job, key, id } = change;
    const isFull = change.kind === 'post' && this.#roomFor(job) === 0;
    if (isFull && (id === undefined || !this.#parts.receipts.get({ job, key, id })))
      throw new QueueFullError(`${job} has its limit of waiting events (maxQueued)`);
    return this.#scheduler.changer.apply(tx, change, isAwaited);
  }

  /** It listens from this write on, since a later one of the same commit may end the run. */
  #awaited(tx: Transaction, run: string): Asked {
    const waiters = this.#waiters.get(run) ?? [];
    const reply = new Promise<Reply>((resolve, reject) => waiters.push({ resolve, reject }));
    this.#waiters.set(run, waiters);
    // A close can reject it before its asker has been given it.
    reply.catch(() => {});
    if (this.#isClosed) tx.afterCommit(() => this.close());
    tx.track({ undo: () => waiters.pop() && waiters.length === 0 && this.#waiters.delete(run) });
    return this.#asked(run, reply);
  }

  #asked(id: string, reply: Promise<Reply>): Asked {
    const { executor, runs } = this.#parts;
    return {
      reply,
      follow: (listener) => {
        const run = runs.get(id);
        this.#followers.set(id, listener);
        if (run) listener(executor.isRunning(id) ? { ...run, state: 'running' } : run);
        return () => this.#followers.delete(id);
      },
      abort: (reason) => executor.abort(id, { state: 'cancelled', reason }),
    };
  }

  #takeWaiters(run: string): Waiter[] {
    const waiters = this.#waiters.get(run) ?? [];
    this.#waiters.delete(run);
    return waiters;
  }
}
