// What `key` promises for a plain job.
import assert from 'node:assert/strict';
import { hasEnded } from '../../../build/engine/runs/run.js';
import { KEYS } from './actors.js';
import { auditOpenRuns } from './stored-runs.js';

const QUIET_MS = 400;
const key = '{payload.key}';
export const KEYED_JOBS = {
  ordered: { key, concurrency: 2, retry: { attempts: 3, backoff: '300ms' } },
  merged: { key, concurrency: 2, onBusy: 'coalesce' },
  skipping: { key, concurrency: 3, onBusy: 'skip' },
  batched: { key, debounce: `${QUIET_MS}ms` },
};

export class KeyedJobsModel {
  posts = [];
  #rig;
  /** By job and key: its last attempt, and the number of the latest post that has started. */
  #latest = new Map();
  /** The runs that had not ended, before the last commit and after it. */
  #open = [[], []];

  constructor(rig) {
    this.#rig = rig;
  }

  sent(job, key, isDelayed) {
    const post = { job, key, isDelayed, number: this.posts.length, at: this.#rig.clock.now() };
    this.posts.push(post);
    return post;
  }

  committed() {
    const { runs } = this.#rig.engine;
    const open = Object.keys(KEYED_JOBS).flatMap((job) => auditOpenRuns(runs, job, KEYS));
    this.#open = [this.#open[1], open];
  }

  acknowledged(post, run) {
    const { job, key, number } = post;
    post.run = run.id;
    assert.equal(run.key, key, `post ${number} has joined a run of another key`);
    assert(this.#rig.engine.runs.get(run.id), `post ${number} is answered before it is on disk`);
    const isOther = (each) => each.job === job && each.key === key && each.id !== run.id;
    const [before, after] = this.#open.map((open) => open.filter(isOther));
    post.isSkipped = run.state === 'skipped';
    if (post.isSkipped)
      assert(job === 'skipping' && [...before, ...after][0], `post ${number} is skipped in vain`);
    else if (job === 'skipping')
      assert(!after.some(({ id }) => id < run.id), `post ${number} is not skipped`);
    const isFresh = ({ state, attempt }) => state === 'queued' && attempt === 0;
    // A stop puts a run back if it comes while the start of that is being flushed.
    const wasPutBack = before.some(({ state }) => state === 'running');
    if (job === 'merged' && !wasPutBack && isFresh(this.#rig.engine.runs.get(run.id)))
      assert(!after.some(isFresh), `post ${number} has not joined the run that is waiting`);
  }

  started(attempt) {
    const { job, runId, events } = attempt.event;
    const posts = events.map(({ payload }) => this.posts[JSON.parse(payload).number]);
    const [{ key }] = posts;
    const { runs } = this.#rig.engine;
    const running = this.#rig.running.filter(({ event }) => event.job === job);
    assert(running.length <= (KEYED_JOBS[job].concurrency ?? 1), `${job} runs too many at once`);
    assert.equal(runs.get(runId)?.state, 'running', `${runId} starts before that is on disk`);
    const { last, number = -1 } = this.#latest.get(`${job} ${key}`) ?? {};
    const latest = { last: attempt, number };
    this.#latest.set(`${job} ${key}`, latest);
    assert(!last || last.endedBy, `${runId} overlaps another run of its key`);
    const lastId = last?.event.runId ?? runId;
    if (lastId !== runId && !this.posts.some(({ run, wasRetried }) => run === lastId && wasRetried))
      assert(hasEnded(runs.get(lastId)), `${runId} starts while ${lastId} holds its key`);
    for (const post of posts) {
      assert.equal(post.key, key, `${runId} has events of two keys`);
      assert(!post.isRefused && !post.isSkipped, `post ${post.number} runs, and should not`);
      assert.equal(post.ranIn ?? runId, runId, `post ${post.number} has had two runs`);
      if (job === 'batched')
        assert(attempt.at >= post.at + QUIET_MS, `${runId} starts before its key is quiet`);
      if (!post.ranIn && !post.isDelayed && !post.wasRetried) {
        assert(post.number > latest.number, `post ${post.number} runs out of order`);
        latest.number = post.number;
      }
      post.ranIn = runId;
    }
  }

  checkOutcome() {
    for (const { number, run, ranIn, isSkipped, mayBeCancelled } of this.posts)
      if (run && !isSkipped && !mayBeCancelled) assert.equal(ranIn, run, `post ${number} is lost`);
  }
}
