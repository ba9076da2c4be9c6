// The engine with the daemon's jobs, guards and schedules, in this process and on the virtual clock.
// Commands are not started: the test is handed each attempt, and says how it ends.
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { command } from '../../build/daemon/actions/command/command.js';
import { loadConfig } from '../../build/daemon/config/load-config.js';
import { JobSet } from '../../build/daemon/jobs/job-set.js';
import { Engine } from '../../build/engine/engine.js';
import { Link } from '../../build/engine/redis/connection/link.js';
import { RUN_STATES } from '../../build/engine/runs/run.js';
import { Database } from '../../build/engine/store/database.js';
import { onTimerError } from '../../build/engine/time/timers.js';
import { VirtualClock } from '../../build/testing/index.js';
import { SimulatedDisk } from './simulated-disk.js';

export const START = Date.UTC(2030, 0, 1);
const STOPPED = { state: 'interrupted', reason: 'stopped' };

command.load = async (_config, { perform }) => ({
  startsProcesses: true,
  perform,
  async close() {},
});

const unanswered = new Set();
let scriptCount = 0;
const { run } = Link.prototype;
Link.prototype.run = function (script, ...args) {
  const answer = run.call(this, script, ...args);
  const forget = () => unanswered.delete(answer);
  if (script.name !== 'loopd_find') scriptCount++;
  unanswered.add(answer);
  answer.then(forget, forget);
  return answer;
};

export class Rig {
  clock = new VirtualClock({ date: START });
  /** Every attempt so far, each with its `event`, and `end(outcome)`. */
  attempts = [];
  /** Hears of each attempt. It may end it, at once or later. */
  onAttempt = () => {};
  /** What the engine could only log. */
  troubles = [];
  /** These belong to the present life. */
  disk;
  engine;
  jobs;
  #folder = mkdtempSync(join(existsSync('/dev/shm') ? '/dev/shm' : tmpdir(), 'loopd-rig-'));
  #stopHearing = onTimerError((error) => this.troubles.push(`a timer failed: ${error.stack}`));
  #config;

  /** @param config As in a file, without actions. A job's `jitter` is taken whole, on any machine. */
  configure({ jobs, ...settings }) {
    const withActions = Object.entries(jobs).map(([name, job]) => [
      name,
      { run: ['true'], ...job },
    ]);
    const file = join(this.#folder, 'loopd.yaml');
    writeFileSync(file, JSON.stringify({ ...settings, jobs: Object.fromEntries(withActions) }));
    this.#config = loadConfig(file);
    for (const { name, triggers, schedules } of this.#config.jobs)
      for (const timed of [...triggers, ...schedules.map(({ repeat }) => repeat)])
        if (jobs[name].jitter) timed.delay = Number.parseInt(jobs[name].jitter, 10);
    return this;
  }

  async start(disk = new SimulatedDisk()) {
    const perform = (attempt) => this.#perform(attempt, disk);
    const logger = { info() {}, warn() {}, child: () => ({ perform }) };
    const log = { logger, trouble: (message) => this.troubles.push(message) };
    const database = new Database(join(this.#folder, 'runs.mdb'), disk);
    this.disk = disk;
    this.engine = new Engine(database, log, this.#config.history);
    this.jobs = new JobSet(this.engine, log, [], this.#folder);
    if (this.#config.queue) await this.engine.joinFleet(this.#config.queue, this.#folder);
    await this.reload();
    return this;
  }

  async reload(config) {
    if (config) this.configure(config);
    const { engine, jobs } = this;
    await jobs.apply(this.#config);
    await engine.redis?.announce(this.#config.digest);
  }

  stop() {
    return this.finish(this.#shutDown());
  }

  async #shutDown() {
    const { engine, jobs } = this;
    const drained = engine.drain();
    engine.executor.abortAll(STOPPED);
    await Promise.all([jobs.disarm(), drained]);
    await engine.close();
    await engine.database.close();
    this.engine = undefined;
  }

  /** What the dead life still does has no way to the disk. */
  crash({ keepsLastFlush = false } = {}) {
    this.disk.die({ keepsLastFlush });
    for (const attempt of this.running) attempt.endedBy = 'crash';
    void this.engine.drain();
    void this.jobs.disarm();
    this.engine = undefined;
  }

  async close() {
    if (this.engine?.redis) await this.stop();
    else if (this.engine) this.crash();
    this.#stopHearing();
    await this.clock.advance(5000); // Timers that are left would hold the process open.
    this.clock.close();
    rmSync(this.#folder, { recursive: true });
  }

  get running() {
    return this.attempts.filter(({ endedBy }) => !endedBy);
  }

  post(job, payload, due) {
    const event = { type: 'post', time: this.clock.date().getTime(), payload };
    return this.jobs.get(job).submit(event, { source: 'post', due });
  }

  async cancel(id) {
    const { engine } = this;
    return engine.cancel(...(await engine.locate(id)));
  }

  async retry(id) {
    const { engine } = this;
    return engine.retry(...(await engine.locate(id)), engine.redis !== undefined);
  }

  /** In the order in which they were made. */
  async runs(job, states = RUN_STATES) {
    const runs = await this.engine.list({ jobs: [job], states, limit: 10_000 });
    return runs.sort((a, b) => a.event.time - b.event.time || (a.id < b.id ? -1 : 1));
  }

  /** Lets all be done that takes no time. */
  async settle() {
    const first = this.disk.commits;
    const { redis } = this.engine ?? {};
    // A run's way through Redis has several steps that write nothing here, and news comes by itself.
    for (let quiet = 0; quiet < (redis ? 2 : 1); ) {
      if (this.disk.commits > first + 10_000) throw new Error('It goes on writing, with no pause');
      const [commits, scripts] = [this.disk.commits, scriptCount];
      if (redis) await this.#hearAllNews(redis);
      for (let turn = 0; turn < 3; turn++) await nextTurn();
      quiet = commits === this.disk.commits && scripts === scriptCount ? quiet + 1 : 0;
    }
  }

  /** Redis has told its readers of a change by the time that it answers the next request. */
  async #hearAllNews(redis) {
    await Promise.allSettled(unanswered);
    await redis.find('a-round-trip').catch(() => {});
  }

  async pass(ms, step = 100) {
    for (let left = ms; left > 0; left -= step) {
      await this.settle();
      await this.clock.advance(Math.min(step, left));
    }
    await this.settle();
  }

  /** Lets time pass until the work is done, since that may wait for a flush. */
  async finish(work) {
    let isDone = false;
    const done = work.finally(() => {
      isDone = true;
    });
    done.catch(() => {});
    await this.settle();
    for (let passed = 0; !isDone; passed += 100) {
      if (passed > 120_000) throw new Error('It has not finished in two minutes');
      await this.pass(100);
    }
    return done;
  }

  #perform({ event, earlyEnd }, disk) {
    return new Promise((resolve) => {
      const end = (outcome = { state: 'succeeded' }) => {
        if (attempt.endedBy || disk !== this.disk) return;
        attempt.endedBy = outcome.state;
        earlyEnd.workIsDone();
        resolve(outcome);
      };
      const attempt = { event, end, at: this.clock.now() };
      earlyEnd.onAsked = () => end(earlyEnd.outcome);
      this.attempts.push(attempt);
      this.onAttempt(attempt);
    });
  }
}
