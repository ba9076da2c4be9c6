// Plays one seeded history of posts, cancels, pauses, reloads, crashes and steps of the clock, on a
// disk that is slow or full at times, and holds the engine to the model.
import assert from 'node:assert/strict';
import { runAfter } from '../../../build/engine/time/timers.js';
import { ATTEMPTS, CONCURRENCY, LIMIT, Model, NTH, PLAIN_JOBS, THROTTLE_MS } from './model.js';
import { Player } from './player.js';

/** Longer than an attempt and the longest backoff together. */
const QUIET_MS = 6000;
const HOUR = 3_600_000;
/** Its hours are spelt out, so that its slots do not come round again when the clock is set back. */
const EVERY_FIVE_SECONDS = '0-55/5 0-59 0-23 * * *';
export class History extends Player {
  #model = new Model(this.rig);
  /** The jobs with a pause or a resume that has not been answered. */
  #pausing = new Set();

  constructor(seed) {
    super(seed);
    this.rig.onAttempt = (attempt) => {
      this.note(`start ${attempt.event.job} ${attempt.event.runId} ${attempt.event.attempt}`);
      this.check(() => this.#model.started(attempt));
      const fails = attempt.event.job === 'a' && this.random() < 0.6;
      const outcome = { state: fails ? 'failed' : 'succeeded' };
      runAfter(this.pick([0, 50, 400, 900]), () => attempt.end(outcome));
    };
  }

  async play() {
    const weights = [
      [36, () => this.#post()],
      [24, () => this.rig.pass(this.pick([10, 100, 300, 1000, 2500]))],
      [8, () => this.#cancel()],
      [3, () => this.#retry()],
      [6, () => this.#pauseOrResume(this.pick([...PLAIN_JOBS, 'batch']))],
      [9, () => this.#reload()],
      [8, () => this.changeMood()],
      [2, () => this.#restart()],
      [1, () => this.#stepClock()],
      [2, () => this.#calm()],
      [2, () => this.#reloadAmidPosts()],
    ];
    try {
      this.rig.configure(this.#config());
      await this.#start();
      await this.takeSteps(weights, 0.7);
      await this.#end();
    } finally {
      await this.rig.close();
    }
  }

  #config() {
    const backoff = this.pick(['0', '500ms', '2s']);
    return {
      limits: { shared: LIMIT },
      maxRunning: this.pick([2, 4, 256]),
      history: { keep: 10_000, keepFailed: 10_000 },
      jobs: {
        a: { limit: 'shared', retry: { attempts: ATTEMPTS, backoff }, onFailure: 'alert' },
        b: { limit: 'shared', concurrency: CONCURRENCY.b },
        c: this.pick([{}, { limit: 'shared' }]),
        alert: {},
        throttled: { throttle: `${THROTTLE_MS}ms` },
        nth: { everyNth: NTH },
        batch: { debounce: this.pick(['1s', '2s', { quiet: '1s', maxWait: '3s' }]) },
        merged: { onBusy: 'coalesce' },
        tick: {
          cron: EVERY_FIVE_SECONDS,
          onBusy: 'queue',
          concurrency: CONCURRENCY.tick,
          jitter: this.pick([undefined, '1000ms', '2500ms', '4000ms']),
        },
      },
    };
  }

  async #start() {
    const disk = this.newDisk(() => this.#model.upset());
    this.#model.newLife();
    const starting = this.rig.start(disk);
    // Only the store can say what became of a request that a crash left unanswered.
    for (const job of this.#pausing) this.#setPaused(job, this.rig.engine.runs.job(job).paused);
    this.#pausing.clear();
    await this.rig.finish(starting);
  }

  #post() {
    const job = this.pick([...PLAIN_JOBS, ...PLAIN_JOBS, 'throttled', 'nth', 'batch', 'merged']);
    const payload = `${job}-${this.#model.posts.size}`;
    const ms = this.pick([500, 3000, 8000]);
    const dues = [{ delay: ms }, { date: this.rig.clock.date().getTime() + ms }];
    const due = PLAIN_JOBS.includes(job) && this.random() < 0.3 ? this.pick(dues) : undefined;
    this.#model.sent(job, payload, due);
    this.request(
      `post ${payload} ${JSON.stringify(due) ?? ''}`,
      this.rig.post(job, payload, due),
      (run) => this.#model.acknowledged(payload, run),
      () => this.#model.refused(payload),
    );
  }

  #cancel() {
    const id = this.#someRun(this.pick([2, 6]));
    const onAnswer = ({ state }) => state === 'cancelled' && this.#model.cancelled(id);
    if (id) this.request(`cancel ${id}`, this.rig.cancel(id), onAnswer);
  }

  #retry() {
    const id = this.#someRun(20);
    if (!id) return;
    this.#model.mayRetry(id);
    this.request(`retry ${id}`, this.rig.retry(id));
  }

  #someRun(latest) {
    const posts = [...this.#model.posts.values()];
    return this.pick(posts.filter(({ job, run }) => run && PLAIN_JOBS.includes(job)).slice(-latest))
      ?.run.id;
  }

  #pauseOrResume(job) {
    if (this.#pausing.has(job)) return;
    const wasPaused = this.#model.paused.has(job);
    const answer = (isPaused) => () => {
      this.#pausing.delete(job);
      this.#setPaused(job, isPaused);
    };
    this.#pausing.add(job);
    this.#setPaused(job, false);
    const asking = this.rig.engine.setPaused(job, !wasPaused);
    this.request(
      `${wasPaused ? 'resume' : 'pause'} ${job}`,
      asking,
      answer(!wasPaused),
      answer(wasPaused),
    );
  }

  #setPaused(job, isPaused) {
    if (isPaused) this.#model.paused.add(job);
    else this.#model.paused.delete(job);
  }

  async #reload() {
    const config = this.#config();
    this.note(
      `reload ${JSON.stringify([config.jobs.tick.jitter, config.jobs.batch, config.jobs.c])}`,
    );
    await this.rig.finish(this.rig.reload(config));
  }

  /** The calm follows at once, since the next reload would mend what this one has broken. */
  async #reloadAmidPosts() {
    for (let i = 0; i < 4; i++) this.#post();
    await this.rig.settle();
    await this.#reload();
    await this.#calm();
  }

  async #restart() {
    const isClean = this.random() < 0.3;
    this.note(isClean ? 'stop' : 'crash');
    this.#model.upset();
    if (isClean) await this.rig.stop();
    else this.rig.crash({ keepsLastFlush: this.random() < 0.5 });
    await this.rig.pass(this.pick([0, 1000, 6000]));
    if (this.random() < 0.2) await this.#stepClock();
    await this.#start();
  }

  async #stepClock() {
    const ms = this.pick([-HOUR, -7000, -300, 7000, 60_000]);
    const { clock } = this.rig;
    this.note(`the clock steps ${ms} ms`);
    this.#model.willStep(ms);
    clock.setDate(clock.date().getTime() + ms);
    await clock.advance(0);
  }

  /** Leaves the engine alone, since any request could set going again what was stuck. */
  async #calm() {
    this.note('calm');
    this.mendDisk();
    await this.rig.pass(12_000, 250);
    const latest = () => this.rig.attempts.findLast(({ event }) => event.job !== 'tick')?.at ?? 0;
    for (let seconds = 0; this.rig.clock.now() - latest() < QUIET_MS; seconds++) {
      assert(seconds < 300, 'it does not come to rest');
      await this.rig.pass(1000, 250);
    }
    await this.#model.checkNothingIsStuck();
  }

  async #end() {
    await this.#calm();
    for (const job of [...this.#model.paused]) this.#pauseOrResume(job);
    await this.#calm();
    const { clock } = this.rig;
    this.#model.willStep(5 * HOUR);
    clock.setDate(clock.date().getTime() + 5 * HOUR);
    await this.#calm();
    await this.#model.checkOutcome();
    this.checkTroubles();
    if (this.errors.length > 0) throw this.errors[0];
  }
}
