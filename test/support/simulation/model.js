// What the engine has promised, as far as its answers tell. It knows nothing of how that is done.
import assert from 'node:assert/strict';
import { ENDED_STATES } from '../../../build/engine/runs/run.js';

export const ATTEMPTS = 3;
export const THROTTLE_MS = 3000;
export const NTH = 3;
export const SLOT_MS = 5000;
export const LIMIT = 2;
/** Each post to one of these makes a run of its own. */
export const PLAIN_JOBS = ['a', 'b', 'c'];
export const CONCURRENCY = { b: 2, tick: 4 };

export class Model {
  /** By payload. */
  posts = new Map();
  paused = new Set();
  #rig;
  /** Guards start anew in each life. */
  #life = { counted: 0 };
  /** By the id of a run. */
  #cancelled = new Set();
  #retries = new Map();
  #lastAttempts = new Map();
  #lastStarted = {};
  /** How far the wall clock has been stepped forward. */
  #skipped = 0;
  #latestDate = 0;
  /** When, by the wall clock, something happened that can cost a slot its run. */
  #upsets = [];
  #steadyUntil = Infinity;

  constructor(rig) {
    this.#rig = rig;
  }

  get #date() {
    const date = this.#rig.clock.date().getTime();
    this.#latestDate = Math.max(this.#latestDate, date);
    return date;
  }

  newLife() {
    this.#life = { counted: 0 };
    this.upset();
  }

  upset() {
    this.#upsets.push(this.#date);
  }

  willStep(ms) {
    this.#steadyUntil = Math.min(this.#steadyUntil, this.#date);
    this.#skipped += Math.max(ms, 0);
  }

  sent(job, payload, due) {
    const [sentAt, serial] = [this.#rig.clock.now(), this.posts.size];
    this.posts.set(payload, { job, due, sentAt, serial, skipped: this.#skipped, runs: new Set() });
  }

  refused(payload) {
    this.posts.get(payload).isRefused = true;
  }

  acknowledged(payload, run) {
    const post = Object.assign(this.posts.get(payload), { run, answeredAt: this.#rig.clock.now() });
    const life = this.#life;
    const hasPassed = run.state !== 'skipped';
    if (post.job === 'nth')
      assert.equal(hasPassed, ++life.counted % NTH === 0, `everyNth is wrong about ${payload}`);
    if (post.job !== 'throttled') return;
    const { sentAt = -Infinity, answeredAt = -Infinity } = life.lastPassed ?? {};
    const mayBeRight = hasPassed
      ? post.answeredAt - sentAt >= THROTTLE_MS
      : post.sentAt - answeredAt < THROTTLE_MS;
    assert(mayBeRight, `throttle is wrong about ${payload}`);
    if (hasPassed) life.lastPassed = post;
  }

  cancelled(id) {
    this.#cancelled.add(id);
  }

  /** A request counts from its sending, since a crash can cut off its answer. */
  mayRetry(id) {
    this.#retries.set(id, (this.#retries.get(id) ?? 0) + 1);
  }

  started(attempt) {
    const { job, runId, attempt: number, events } = attempt.event;
    const running = (...jobs) => this.#rig.running.filter(({ event }) => jobs.includes(event.job));
    assert(running(job).length <= (CONCURRENCY[job] ?? 1), `${job} is past its concurrency`);
    const stored = this.#rig.engine?.runs.job(job).counts.running ?? 0;
    assert(stored <= (CONCURRENCY[job] ?? 1), `a crash would repeat ${stored} runs of ${job}`);
    assert(running('a', 'b').length <= LIMIT, 'the limit is passed');
    assert(!this.paused.has(job), `${job} has started a run while it is paused`);

    const isRetried = this.#retries.has(runId);
    assert(isRetried || !this.#cancelled.has(runId), `${runId} has started after its cancel`);
    const last = this.#lastAttempts.get(runId);
    if (last) {
      assert(number > last.number && last.attempt.endedBy, `${runId} has had an attempt twice`);
      const mayRepeat = last.attempt.endedBy !== 'succeeded' || last.life !== this.#life;
      assert(mayRepeat || isRetried, `${runId} has run again for no reason`);
    }
    this.#lastAttempts.set(runId, { attempt, number, life: this.#life });

    for (const { type, payload } of events) {
      if (type !== 'post') continue;
      const post = this.posts.get(payload);
      post.runs.add(runId);
      if (!isRetried && !last) this.#checkFirstStart(payload, post, number);
    }
  }

  /** Call it when the disk has been well for a while. */
  async checkNothingIsStuck() {
    const { engine } = this.#rig;
    for (const job of engine.runs.jobNames()) {
      const runs = await this.#rig.runs(job);
      const counts = {};
      for (const { state } of runs) counts[state] = (counts[state] ?? 0) + 1;
      const stored = Object.entries(engine.runs.job(job).counts).filter(([, count]) => count !== 0);
      assert.deepEqual(Object.fromEntries(stored), counts, `the counts of ${job} are wrong`);
      assert.equal(
        engine.runs.job(job).paused,
        this.paused.has(job),
        `the pause of ${job} is wrong`,
      );
      for (const { id, state, waitsFor, at, event } of runs) {
        const mayWait =
          (state === 'queued' && this.paused.has(job)) ||
          (waitsFor === 'date' && at > this.#date) ||
          (job === 'tick' && Math.abs(this.#date - event.time) < SLOT_MS);
        assert(mayWait || ENDED_STATES.includes(state), `${job}'s run ${id} is stuck: ${state}`);
      }
    }
  }

  /** Call it when all has ended. */
  async checkOutcome() {
    const { engine } = this.#rig;
    for (const [payload, { run, runs, isRefused }] of this.posts) {
      assert(runs.size <= (isRefused ? 0 : 1), `${payload} has had ${runs.size} runs`);
      if (!run || run.state === 'skipped' || runs.size > 0) continue;
      assert.equal(engine.runs.get(run.id).state, 'cancelled', `${payload} has never run`);
    }
    const alerts = (await this.#rig.runs('alert')).map(
      ({ event }) => JSON.parse(event.payload).runId,
    );
    for (const { id, state, failures } of await this.#rig.runs('a')) {
      const [told, retries] = [
        alerts.filter((each) => each === id).length,
        this.#retries.get(id) ?? 0,
      ];
      const least = state === 'failed' ? 1 : 0;
      assert(told >= least && told <= least + retries, `the alert was told ${told} times of ${id}`);
      if (state === 'failed') assert.equal(failures, ATTEMPTS, `${id} has lost an attempt`);
    }
    await this.#checkSlots();
  }

  #checkFirstStart(payload, post, number) {
    const { job, due, sentAt, serial, skipped } = post;
    const waited = this.#rig.clock.now() - sentAt + this.#skipped - skipped;
    assert(waited >= (due?.delay ?? 0), `${payload} has started before its delay was over`);
    assert(Math.max(this.#date, this.#latestDate) >= (due?.date ?? 0), `${payload} is early`);
    // One whose start was stored, and then cut off by a crash, has had its turn.
    if (due || number > 1 || !PLAIN_JOBS.includes(job)) return;
    assert(serial > (this.#lastStarted[job] ?? -1), `${payload} has been overtaken`);
    this.#lastStarted[job] = serial;
  }

  async #checkSlots() {
    const runs = await this.#rig.runs('tick');
    const slots = runs.map(({ event }) => event.time - (event.time % SLOT_MS));
    const twice = slots.find((slot, i) => slots.indexOf(slot) < i);
    assert.equal(twice, undefined, 'a slot has had two runs');
    const end = Math.min(this.#steadyUntil, this.#date) - 3 * SLOT_MS;
    for (let slot = slots[0]; slot < end; slot += SLOT_MS) {
      if (this.#upsets.some((at) => at > slot - 2 * SLOT_MS && at < slot + 3 * SLOT_MS)) continue;
      const run = runs[slots.indexOf(slot)];
      assert(run && run.state !== 'skipped', `the slot ${slot} has had no run: ${run?.reason}`);
    }
  }
}
