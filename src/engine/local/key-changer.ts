import { wallNow } from '../../base/clock.js';
import type { KeyChange, Post, Removal } from '../runs/key-changes.js';
import { hasSameCron, postedRun } from '../runs/posted-runs.js';
import type { Run } from '../runs/run.js';
import { ERASED, movedTo } from '../runs/run-steps.js';
import type { Transaction } from '../store/transaction.js';
import type { LocalParts } from './local-parts.js';

/** Makes changes to the keys of durable jobs. */
export class KeyChanger {
  readonly #parts: LocalParts;
  readonly #onChanged: (tx: Transaction, job: string) => void;

  constructor(parts: LocalParts, onChanged: (tx: Transaction, job: string) => void) {
    this.#parts = parts;
    this.#onChanged = onChanged;
  }

  /**
   * Returns the id of a post's run, which is an earlier one if the post's own id has been seen.
   *
   * @param isAwaited Its reply is kept under that id too.
   */
  apply(tx: Transaction, change: KeyChange, isAwaited = false): string | undefined {
    const { runs, receipts } = this.#parts;
    const { job, key, id } = change;
    // Before the id is looked up, since an event of that turn may have used it.
    if (change.kind !== 'post' || change.replace) runs.keys.holderOf(job, key)?.save(tx);
    const earlier = id === undefined ? undefined : receipts.get({ job, key, id });
    if (earlier) return earlier.run;
    let run: Run | undefined;
    if (change.kind === 'post') run = this.#post(tx, change, isAwaited ? id : undefined);
    else if (change.kind === 'erase') this.#erase(tx, job, key);
    else for (const doomed of this.#matching(change)) this.#remove(tx, doomed, 'it was removed');
    if (id !== undefined) receipts.set(tx, { job, key, id }, run?.id);
    this.#onChanged(tx, job);
    return run?.id;
  }

  #post(tx: Transaction, post: Post, receipt: string | undefined): Run | undefined {
    const { runs } = this.#parts;
    const { job, key, method } = post;
    let run = postedRun(post, runs.clock.now());
    for (const old of post.replace ? this.#matching({ job, key, method }) : []) {
      // Posting a schedule again must cost neither a slot that has been missed nor its retries.
      if (run?.repeat && old.attempt > 0) continue;
      if (run && hasSameCron(run, old) && old.at < run.at)
        run = { ...movedTo(run, 'queued', wallNow()), repeat: old.repeat };
      this.#remove(tx, old, 'it was replaced');
    }
    return run && runs.put(tx, receipt === undefined ? run : { ...run, receipt });
  }

  #erase(tx: Transaction, job: string, key: string): void {
    const { runs, executor } = this.#parts;
    for (const run of this.#matching({ job, key })) this.#remove(tx, run, ERASED.reason);
    runs.keys.setState(tx, job, key, undefined);
    const running = runs.headOf(job, key);
    if (!running) return;
    runs.put(tx, { ...running, isErased: true }, running);
    tx.afterCommit(() => executor.abort(running.id, ERASED));
  }

  #remove(tx: Transaction, run: Run, reason: string): void {
    this.#parts.history.discard(tx, { ...movedTo(run, 'cancelled', wallNow()), reason }, run);
  }

  /** The head comes last, so that removing it makes none of the others the head. */
  *#matching({ job, key, method, tag }: Omit<Removal, 'kind'>): Generator<Run> {
    const { runs } = this.#parts;
    const isOfMethod = (each: string | undefined) => method === undefined || each === method;
    const { head: headId = '', waiting } = runs.keys.get(job, key);
    let left = waiting.reduce((sum, [each, count]) => (isOfMethod(each) ? sum + count : sum), 0);
    const head = left > 0 ? runs.get(headId) : undefined;
    const isHeadOfMethod = head && head.state !== 'running' && isOfMethod(head.event.method);
    if (isHeadOfMethod) left--;
    const ids: string[] = [];
    // From the end, where timers are, and no further than the last. So a backlog is seldom read.
    for (const entry of left > 0 ? runs.keys.last(job, key) : []) {
      if (!isOfMethod(entry.method)) continue;
      if (tag === undefined || entry.tag === tag) ids.push(entry.id);
      if (--left === 0) break;
    }
    for (const id of ids) yield runs.get(id) as Run;
    if (isHeadOfMethod && (tag === undefined || head.event.tag === tag)) yield head;
  }
}
