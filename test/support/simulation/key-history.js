// Plays one seeded history of durable handlers and of plain jobs with keys, through reloads, crashes and
// steps of the clock, on a disk that is slow or full at times, and holds the engine to their models.
import assert from 'node:assert/strict';
import { PermanentError } from '../../../build/durable/index.js';
import { DurableRef } from '../../../build/durable/looper/durable-ref.js';
import { Outbox } from '../../../build/durable/looper/outbox.js';
import { ownMail } from '../../../build/durable/mail/mail.js';
import { ClassPerformer } from '../../../build/durable/running/class-performer.js';
import { Places } from '../../../build/durable/running/places.js';
import { delay, runAfter } from '../../../build/engine/time/timers.js';
import { CLASSES, EXTRA, KEYS, METHODS, withExtra } from './actors.js';
import { DurableModel, LEDGER } from './durable-model.js';
import { KEYED_JOBS, KeyedJobsModel } from './keyed-jobs-model.js';
import { Player } from './player.js';
import { checkAtRest } from './stored-runs.js';

const HOUR = 3_600_000;
const NEVER_MS = 100_000 * HOUR;
/** Longer than an attempt and the longest backoff together. */
const QUIET_MS = 3000;
/** How many events in a row can each be posted by the one before. */
const GENERATIONS = 3;
const JOBS = Object.keys(CLASSES);
/** It names no methods, so that any can be posted, as by a process that has newer code. */
const DIRECTORY = [...JOBS, LEDGER].map((name) => ({ name }));

/** Asks a `Poster` for a change. */
function make(to, { kind, name, method, id, replace, delay, date, times, period, isCall }) {
  if (kind === 'erase') return to.erase();
  if (kind === 'remove') return to.removeEvents(method);
  if (isCall) return to.call(method, name);
  if (times) return to.postRepeatedEvent(times, period, method, name);
  if (id || replace || delay || date)
    return to.postWith({ id, replace, delay, at: date }, method, name);
  return to.postEvent(method, name);
}

export class KeyHistory extends Player {
  flushTimes = [2, 7, 20, 300, 1500];
  #durable = new DurableModel(this.rig);
  #plain = new KeyedJobsModel(this.rig);
  #mayRunAhead = this.random() < 0.85;
  #hasExtra = true;
  /** This belongs to the present life. */
  #outbox;
  #handles = [];
  #performers = [];
  #pausing = new Set();
  #names = 0;
  #lastStartAt = 0;

  constructor(seed) {
    super(seed);
    this.refusals.push('NOT_FOUND', 'CANCELLED', 'TIMEOUT', 'WORKER_DIED', 'PERMANENT', 'PLANNED');
    this.rig.onAttempt = (attempt) => {
      const { job, runId } = attempt.event;
      this.note(`start ${job} ${runId} ${attempt.event.attempt}`);
      this.#lastStartAt = attempt.at;
      this.check(() => this.#plain.started(attempt));
      const outcome = { state: job === 'ordered' && this.random() < 0.4 ? 'failed' : 'succeeded' };
      runAfter(this.pick([0, 50, 400]), () => attempt.end(outcome));
    };
  }

  async play() {
    const weights = [
      [22, () => this.#send(this.#someChange(this.#someKey()))],
      [8, () => this.#burst()],
      [10, () => this.#call(this.#someKey())],
      [6, () => this.#ask()],
      [2, () => this.#callOff()],
      [10, () => this.#postToJob()],
      [24, () => this.rig.pass(this.pick([1, 3, 3, 6, 10, 100, 300, 1200]))],
      [4, () => this.#cancel()],
      [3, () => this.#retry()],
      [2, () => this.#pauseOrResume(this.pick([...JOBS, 'ordered', 'merged']))],
      [3, () => this.#reload()],
      [6, () => this.changeMood()],
      [4, () => this.#restart()],
      [1, () => this.#stepClock()],
      [1, () => this.#calm()],
    ];
    try {
      this.rig.configure(this.#config());
      await this.#start();
      await this.takeSteps(weights, 0.6);
      await this.#end();
    } catch (error) {
      this.errors.push(error);
    } finally {
      await this.rig.close();
      // Those of dead lives have timers, which would hold the process open.
      for (const performer of this.#performers) await performer.close();
    }
    if (this.errors.length > 0) throw this.errors[0];
  }

  #config() {
    const history = { keep: 10_000, keepFailed: 10_000 };
    return { maxRunning: this.pick([2, 4, 256, 256]), history, jobs: KEYED_JOBS };
  }

  async #start() {
    const starting = this.rig.start(this.newDisk());
    const { engine } = this.rig;
    const mail = ownMail(engine.local.instances, JOBS);
    // A call with an id, as another process sends it, is stored before it starts.
    const call = (post) => mail.call(this.random() < 0.25 ? { ...post, id: post.tag } : post);
    this.#outbox = new Outbox({ ...mail, call });
    this.#handles = [];
    this.#pausing.clear();
    this.#durable.newLife();
    this.#plain.committed();
    engine.database.changed.connect(() => {
      this.check(() => this.#durable.committed());
      this.check(() => this.#plain.committed());
    });
    await this.rig.finish(starting.then(() => this.#loadClasses()));
  }

  async #loadClasses() {
    const { engine } = this.rig;
    const places = new Places(0, {});
    for (const [name, Class] of Object.entries(CLASSES)) {
      // What a dead life still runs is of no account.
      const act = (...args) => (engine === this.rig.engine ? this.#act(name, ...args) : undefined);
      const source = this.#hasExtra ? withExtra(Class) : Class;
      const hosted = { name, source, args: [{ act }], directory: () => DIRECTORY };
      const performer = await ClassPerformer.load(hosted, places, { onUnheard() {} });
      Object.defineProperty(performer, 'mayRunAhead', { value: this.#mayRunAhead });
      this.#performers.push(performer);
      engine.executor.performers.install(name, performer);
      engine.serve(performer.settings);
    }
  }

  /** The body of every method. Whatever comes of it, it first changes its state and makes its posts. */
  #act(job, instance, name, isOnError = false) {
    let execution;
    this.#lastStartAt = this.rig.clock.now();
    this.check(() => {
      execution = this.#durable.began(job, instance, name, isOnError);
      execution.checkHasEvents?.();
    });
    if (!execution) return undefined;
    const ms = this.random() < 0.6 ? 0 : this.pick([1, 2, 4, 4, 9, 30, 200, 1100, 2000]);
    const how = this.random() < 0.85 ? 'returned' : this.pick(['threw', 'threw', 'gave up']);
    const what = `${isOnError ? 'onError' : 'run'} ${name} #${execution.number}`;
    this.note(`${what} on ${job} ${instance.key}, attempt ${execution.attempt}: ${ms} ms, ${how}`);
    const { looper, key, state, event } = instance;
    const witness = (entry) =>
      looper.get(LEDGER, LEDGER).postDelayedEvent(NEVER_MS, 'note', this.#durable.enter(entry));
    state.log.push(execution.number);
    witness({ execution });
    const generation = name.split('.').length;
    for (let left = generation < GENERATIONS ? this.pick([0, 0, 1, 1, 2]) : 0; left > 0; left--) {
      const isOwn = this.random() < 0.5;
      const change = this.#someChange(isOwn ? { job, key } : this.#someKey(), `${name}.`);
      this.note(`  ${JSON.stringify(change)}`);
      make(
        isOwn && change.method !== EXTRA ? instance : looper.get(change.job, change.key),
        change,
      );
      execution.changes.push(change);
      witness(change);
    }
    this.check(() => execution.checkHasEvents?.());
    const end = () => {
      this.#durable.ended(execution, how);
      if (how === 'returned') return execution.number;
      if (how === 'gave up') throw new PermanentError('as planned');
      throw Object.assign(new Error('as planned'), { code: 'PLANNED' });
    };
    return ms === 0 ? end() : delay(ms, this.random() < 0.7 ? event.signal : undefined).then(end);
  }

  #someKey() {
    return { job: this.pick(JOBS), key: this.pick([KEYS[0], ...KEYS]) };
  }

  #somePost(to, parent = '') {
    const method = this.pick(['work', 'work', ...METHODS]);
    return { kind: 'post', ...to, method, name: `${parent}e${this.#names++}` };
  }

  #someChange(to, parent) {
    const roll = this.random();
    if (roll < 0.04) return { kind: 'erase', ...to };
    if (roll < 0.18) return { kind: 'remove', ...to, method: this.pick([undefined, ...METHODS]) };
    const post = this.#somePost(to, parent);
    if (roll < 0.55) return post;
    const ms = this.pick([3, 50, 700, 5000]);
    if (roll < 0.62) return { ...post, tag: post.name, times: this.pick([2, 3]), period: ms };
    const date = this.rig.clock.date().getTime() + this.pick([ms, ms, -ms]);
    const due = this.pick([{}, { delay: ms }, { delay: ms }, { date }]);
    const id = this.random() < 0.3 ? this.pick(['i', 'j', 'k']) : undefined;
    return { ...post, ...due, id, tag: id ?? post.name, replace: this.random() < 0.35 };
  }

  #ref({ job, key }) {
    return new DurableRef({ name: job }, key, this.#outbox);
  }

  /** The ledger's post is asked for in the same step, so it is the next write of the same commit. */
  #witnessed(what, entry, answer, onAnswer = () => {}, onRefusal = () => {}) {
    this.#ref({ job: LEDGER, key: LEDGER })
      .postDelayedEvent(NEVER_MS, 'note', this.#durable.enter(entry))
      .catch(() => Object.assign(entry, { isRefused: true }));
    const answered = (value) => {
      assert(entry.isOnDisk, `${what} is answered before it is on disk`);
      onAnswer(value);
    };
    this.request(what, answer, answered, onRefusal);
  }

  #send(change, answer = make(this.#ref(change), change)) {
    const keep = (handle) => handle && this.#handles.push({ handle, change });
    this.#witnessed(JSON.stringify(change), change, answer, keep);
  }

  /** These can share a turn. */
  #burst() {
    const to = this.#someKey();
    for (let left = this.pick([3, 5, 9]); left > 0; left--)
      if (this.random() < 0.15) this.#call(to);
      else this.#send(this.#somePost(to));
  }

  #call(to) {
    const call = { ...this.#somePost(to), isCall: true };
    const answered = (outcome) => {
      call.isAnswered = true;
      this.#durable.answered(call, outcome);
    };
    this.#witnessed(JSON.stringify(call), call, make(this.#ref(to), call), answered, answered);
  }

  #ask() {
    const entry = { kind: 'ask', ...this.#someKey(), method: this.pick([undefined, ...METHODS]) };
    const what = JSON.stringify(entry);
    this.#witnessed(what, entry, this.#ref(entry).hasEvents(entry.method), (answer) =>
      assert(entry.answers.includes(answer), `hasEvents is wrong from outside: ${what}`),
    );
  }

  #callOff() {
    const { handle, change } = this.pick(this.#handles.slice(-4)) ?? {};
    if (!handle) return;
    const { job, key, method, tag } = change;
    this.#send({ kind: 'remove', job, key, method, tag }, handle.cancel());
  }

  #postToJob() {
    const job = this.pick(['ordered', ...Object.keys(KEYED_JOBS)]);
    for (let left = this.pick([1, 2, 4]); left > 0; left--) {
      const due = job === 'ordered' && this.random() < 0.2 ? { delay: 500 } : undefined;
      const post = this.#plain.sent(job, this.pick(KEYS), Boolean(due));
      const payload = JSON.stringify({ key: post.key, number: post.number });
      this.request(
        `post ${job} ${payload}${due ? ' delayed' : ''}`,
        this.rig.post(job, payload, due),
        (run) => this.#plain.acknowledged(post, run),
        () => Object.assign(post, { isRefused: true }),
      );
    }
  }

  /** One of the latest events or posts that the store still has, with its run. */
  #someRun(latest, isFit = () => true) {
    const posts = this.#plain.posts.filter(({ job }) => job === 'ordered');
    const known = (this.random() < 0.75 ? this.#durable.events : posts).filter(isFit);
    const found = known.map((each) => [each, this.rig.engine.runs.get(each.run ?? '')]);
    return this.pick(found.filter(([, run]) => run && !run.repeat).slice(-latest)) ?? [];
  }

  #cancel() {
    const [event, run] = this.#someRun(this.pick([3, 10]), ({ fate }) => !fate);
    if (!run) return;
    event.mayBeCancelled = true;
    this.request(`cancel ${event.name ?? run.id}`, this.rig.engine.local.cancel(run));
  }

  #retry() {
    const [event, run] = this.#someRun(20, ({ isCall }) => !isCall);
    if (!run) return;
    const [what, answer] = [`retry ${event.name ?? run.id}`, this.rig.engine.local.retry(run)];
    const { job, key } = event;
    if (JOBS.includes(job))
      return this.#witnessed(what, { kind: 'retry', job, key, event }, answer);
    event.wasRetried = true;
    this.request(what, answer);
  }

  #pauseOrResume(job) {
    if (this.#pausing.has(job)) return;
    const { engine } = this.rig;
    const { paused } = engine.runs.job(job);
    const done = () => this.#pausing.delete(job);
    this.#pausing.add(job);
    this.request(
      `${paused ? 'resume' : 'pause'} ${job}`,
      engine.setPaused(job, !paused),
      done,
      done,
    );
  }

  async #reload(hasExtra = this.random() < 0.5) {
    const config = this.#config();
    this.#hasExtra = hasExtra;
    this.note(`reload ${hasExtra ? 'with' : 'without'} ${EXTRA}, maxRunning ${config.maxRunning}`);
    await this.rig.finish(this.rig.reload(config).then(() => this.#loadClasses()));
  }

  async #restart() {
    const isClean = this.random() < 0.25;
    const keepsLastFlush = this.random() < 0.5;
    this.note(isClean ? 'stop' : `crash ${keepsLastFlush ? 'with' : 'without'} the last flush`);
    if (isClean) await this.rig.stop();
    else this.rig.crash({ keepsLastFlush });
    await this.rig.pass(this.pick([0, 0, 1000]), 500);
    if (this.random() < 0.1) await this.#stepClock();
    await this.#start();
    // Deaths in a row have rules of their own.
    if (this.random() < 0.3) await this.#restart();
  }

  async #stepClock(ms = this.pick([-HOUR, -7000, -300, 7000, 60_000])) {
    const { clock } = this.rig;
    this.note(`the clock steps ${ms} ms`);
    this.#durable.clockStepped();
    clock.setDate(clock.date().getTime() + ms);
    await clock.advance(0);
  }

  /** Leaves the engine alone, since any request could set going again what was stuck. */
  async #calm() {
    this.note('calm');
    this.mendDisk();
    await this.rig.pass(QUIET_MS, 500);
    for (let seconds = 0; this.rig.clock.now() - this.#lastStartAt < QUIET_MS; seconds++) {
      assert(seconds < 600, 'it does not come to rest');
      await this.rig.pass(1000, 500);
    }
    const methods = METHODS.filter((method) => this.#hasExtra || method !== EXTRA);
    for (const job of [...JOBS, ...Object.keys(KEYED_JOBS)])
      checkAtRest(this.rig, job, KEYS, methods);
    assert.equal(this.rig.engine.runs.keys.heldCount, 0, 'a key is stuck: held');
    this.#durable.checkAtRest();
  }

  async #end() {
    const { engine } = this.rig;
    await this.#calm();
    for (const job of engine.runs.jobNames())
      if (engine.runs.job(job).paused) this.#pauseOrResume(job);
    await this.#reload(true);
    await this.#stepClock(10 * HOUR);
    await this.#calm();
    this.#plain.checkOutcome();
    this.checkTroubles();
  }
}
