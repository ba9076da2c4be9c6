// What durable handlers promise. Every change, from outside or from an event, is followed by a post to
// a ledger, which never runs. So the store itself says which changes it has taken, and in what order.
// After each commit the model makes those changes to its own keys, and the store must have the same.
//
// An event is a post or one occurrence of it, and an execution is one entry into a method for an event.
import assert from 'node:assert/strict';
import { decodeValue } from '../../../build/durable/values/stored-values.js';
import { MAX_DEATHS } from '../../../build/engine/runs/run-steps.js';
import { ATTEMPTS, BACKOFF_MS, CLASSES, KEYS, METHODS } from './actors.js';
import { auditOpenRuns } from './stored-runs.js';

export const LEDGER = 'Ledger';

const nameOf = (run) => decodeValue(run.event.payload)[0];
const has = (events, method) => events.some((event) => !method || event.method === method);

/** Makes a change to a key. Returns the events that it has taken out. */
function change(key, { kind, id, method, tag, replace }, posted) {
  if (id && key.ids.has(id)) return [];
  if (id) key.ids.add(id);
  const isHit = (event) =>
    (!method || event.method === method) && (kind === 'post' || !tag || event.tag === tag);
  const removed = kind !== 'post' || replace ? key.events.filter(isHit) : [];
  key.events = key.events.filter((event) => !removed.includes(event));
  if (kind === 'post') key.events.push(posted);
  if (kind === 'erase') key.log = [];
  return removed;
}

export class DurableModel {
  /** Every event that has been on disk, or was an unstored call. */
  events = [];
  executions = [];
  #rig;
  /** What the ledger's posts stand for, by number. */
  #entries = [];
  #lastRead = 0;
  #keys = new Map();
  #byRun = new Map();
  #active = new Set();
  /** By job: for how many commits in a row it has been paused. */
  #pausedFor = {};
  #life = 0;
  #clockSteps = 0;
  #serial = 0;

  constructor(rig) {
    this.#rig = rig;
    for (const job of Object.keys(CLASSES))
      for (const key of KEYS)
        this.#keys.set(`${job} ${key}`, { job, key, log: [], events: [], ids: new Set() });
  }

  /** Returns the number to post to the ledger. */
  enter(entry) {
    entry.clockSteps = this.#clockSteps;
    return this.#entries.push(entry) - 1;
  }

  clockStepped() {
    this.#clockSteps++;
  }

  /** Call it before the new life has written anything. */
  newLife() {
    this.committed();
    this.#life++;
    this.#active.clear();
    for (const event of this.events) if (!event.run) this.#end(event, 'lost');
  }

  committed() {
    const entries = this.#readLedger();
    const touched = { removed: [], asked: [] };
    // A turn stores the ends of all its events before any of their changes.
    for (const { execution } of entries) if (execution) this.#applied(execution);
    for (const entry of entries) if (!entry.execution) this.#follow(entry, touched);
    const { runs } = this.#rig.engine;
    const wasRunning = new Map(
      touched.asked.flatMap(({ events }) => events).map((event) => [event, event.runningAs]),
    );
    for (const job of Object.keys(CLASSES)) {
      const open = auditOpenRuns(runs, job, KEYS).sort((a, b) => (a.id < b.id ? -1 : 1));
      this.#pausedFor[job] = runs.job(job).paused ? (this.#pausedFor[job] ?? 0) + 1 : 0;
      for (const key of KEYS) {
        const stored = open.filter((run) => run.key === key);
        this.#compare(this.#keyOf({ job, key }), stored, touched.removed);
      }
    }
    for (const entry of touched.asked) {
      // Where in the commit an event started or failed, the ledger does not say.
      const { events, method } = entry;
      const ranOn = (event) => event.runningAs && event.runningAs === wasRunning.get(event);
      const waited = (event) => event.run && !event.runningAs && !event.hasEndedUnseen;
      const mayHave = events.filter((event) => !ranOn(event));
      entry.answers = [has(events.filter(waited), method), has(mayHave, method)];
    }
  }

  /** A method has been entered. Returns its execution. */
  began(job, instance, name, isOnError) {
    const key = this.#keyOf({ job, key: instance.key });
    const { id, attempt, signal } = instance.event;
    const event = this.#byRun.get(id) ?? this.events.find((e) => e.name === name && !e.run);
    assert(event, `${name} runs before its post is on disk`);
    const { clock } = this.#rig;
    const [number, life, clockSteps] = [this.executions.length, this.#life, this.#clockSteps];
    const execution = { number, event, attempt, signal, isOnError, life, clockSteps, changes: [] };
    Object.assign(execution, { seen: [...instance.state.log], at: clock.now() });
    this.executions.push(execution);
    const others = [...this.#active].filter((each) => each.event.job === job);
    // One that ignores its signal is left to itself, once its time of grace is over.
    const live = others.filter(
      ({ abortedAt = Infinity }) => clock.now() < abortedAt + CLASSES[job].killTimeout,
    );
    this.#active.add(execution);
    signal.addEventListener('abort', () => Object.assign(execution, { abortedAt: clock.now() }));
    assert(!live.some((each) => each.event.key === key.key), `${name} overlaps another event`);
    assert(live.length < CLASSES[job].concurrency, `${name} is beyond the concurrency`);
    if (!event.isErased) {
      assert(key.events.includes(event), `${name} runs, though it was ${event.fate}`);
      const foreseen = this.#foresee(key, execution);
      if (isOnError) this.#checkMayFail(event);
      else this.#checkStart(execution, foreseen, instance);
    }
    if (!isOnError) event.executions.push(execution);
    return execution;
  }

  /** @param how `returned`, `threw` or `gave up`, which is a `PermanentError`. */
  ended(execution, how) {
    this.#active.delete(execution);
    execution.how = execution.signal.aborted ? 'aborted' : how;
    execution.endedAt = this.#rig.clock.now();
  }

  /** @param outcome What the method returned, or an error. */
  answered({ name, event, isOnDisk }, outcome) {
    if (!(outcome instanceof Error)) {
      assert.equal(event?.applied?.number, outcome, `${name} is answered before it is on disk`);
      return;
    }
    if (!isOnDisk || outcome.code === 'NOT_RUNNING') return;
    assert(!event.applied, `${name} has taken effect, and its caller is told ${outcome.code}`);
    if (outcome.code === 'CANCELLED')
      assert(event.fate === 'removed' || event.mayBeCancelled, `${name} was called off by nobody`);
    else if (outcome.code === 'STORE_FAILED') assert(!event.run, `${name} is refused, and stored`);
    else this.#checkMayFail(event);
    if (!event.run) this.#end(event, 'failed');
    assert(event.fate || event.isErased, `${name} is answered before its end is on disk`);
  }

  checkAtRest() {
    assert.equal(this.#active.size, 0, 'an event is still running');
    for (const { events } of this.#keys.values())
      for (const { name, run } of events) assert(run, `the call ${name} is stuck`);
    for (const { name, event, isCall, isAnswered, life } of this.#entries)
      if (isCall && life === this.#life && event?.fate) assert(isAnswered, `${name} has no answer`);
  }

  #keyOf({ job, key }) {
    return this.#keys.get(`${job} ${key}`);
  }

  #readLedger() {
    const { runs } = this.#rig.engine;
    const positions = runs.positionsAfter(LEDGER, 'delayed', this.#lastRead, Infinity);
    this.#lastRead = positions.at(-1) ?? this.#lastRead;
    return positions.map(({ id }) => {
      const run = runs.get(id);
      const entry = this.#entries[nameOf(run)];
      const what = entry.name ?? entry.execution?.event.name ?? entry.kind;
      assert(!entry.isOnDisk, `${what} has taken effect twice`);
      assert(!entry.isRefused, `${what} was refused, and has taken effect`);
      return Object.assign(entry, { isOnDisk: true, time: run.event.time, life: this.#life });
    });
  }

  #applied(execution) {
    const { event, how, seen, number, isOnError } = execution;
    const key = this.#keyOf(event);
    assert.equal(how, 'returned', `${event.name} has taken effect, though it ${how}`);
    assert(key.events.includes(event), `${event.name} has taken effect after it was ${event.fate}`);
    assert.deepEqual(seen, key.log, `${event.name} has taken effect on a stale state`);
    key.log.push(number);
    if (!isOnError) event.applied = execution;
    this.#end(event, isOnError ? 'failed' : 'applied');
  }

  #follow(entry, { removed, asked }) {
    const key = this.#keyOf(entry);
    if (entry.kind === 'ask') asked.push(Object.assign(entry, { events: [...key.events] }));
    else if (entry.kind === 'retry') {
      // Whether it could be retried, and so its place, depends on what the ledger does not show.
      const { event } = entry;
      if (event.isErased && event.runningAs) event.mayBeRetried = true;
      else event.isErased = false;
      Object.assign(event, { isLoose: true, holds: false, wasRetried: true });
      if (key.events.includes(event)) return;
      key.events.push(Object.assign(event, { isInDoubt: true }));
    } else {
      const isPost = entry.kind === 'post' && !key.ids.has(entry.id);
      if (isPost) entry.event = this.#newEvent(entry);
      for (const event of change(key, entry, entry.event)) {
        Object.assign(event, { fate: 'removed', isInDoubt: false });
        removed.push(event);
      }
      if (entry.kind === 'erase')
        for (const event of removed) if (this.#keyOf(event) === key) event.isErased = true;
    }
  }

  #newEvent(post) {
    const { job, key, name, method, tag, delay, date, times, isCall, time, clockSteps } = post;
    const due = Math.max(date ?? time + (delay ?? 0), time);
    const event = { job, key, name, method, tag, times, isCall, due, clockSteps, executions: [] };
    Object.assign(event, { serial: this.#serial++, life: this.#life, isTimed: due > time });
    this.events.push(event);
    return event;
  }

  #end(event, fate) {
    const key = this.#keyOf(event);
    key.events = key.events.filter((each) => each !== event);
    event.fate ??= fate;
  }

  /** Holds the stored key to the model's, which learns from it only what has started or failed. */
  #compare(key, stored, removed) {
    const { runs } = this.#rig.engine;
    const state = runs.keys.stateOf(key.job, key.key);
    const log = state === undefined ? [] : decodeValue(state).log;
    assert.deepEqual(log, key.log, `the state of ${key.job} ${key.key} is wrong`);
    const present = new Set();
    for (const run of stored) {
      const name = nameOf(run);
      const isRunning = run.state === 'running';
      const isNew = (event) => event.name === name && !event.run;
      const event = this.#byRun.get(run.id) ?? key.events.find(isNew) ?? removed.find(isNew);
      assert(event, `${name} is on disk, and should not be`);
      this.#byRun.set(run.id, Object.assign(event, { run: run.id }));
      present.add(event);
      // A removal leaves an event that is running, and an erasure leaves it to come to nothing.
      const wasRemoved = removed.includes(event) && !key.events.includes(event);
      if (run.isErased) this.#end(Object.assign(event, { isErased: true }), 'removed');
      else if (event.mayBeRetried && key.events.includes(event)) event.isErased = false;
      // So it does one that a crash has cut off, until the disk has taken the write that says so.
      const mayBeLeft = isRunning || (event.runningAs && event.startedIn < this.#life);
      if (mayBeLeft && wasRemoved && !event.isErased) key.events.push(event);
      if (isRunning && event.runningAs !== run.attempt) event.startedIn = this.#life;
      const isDue = key.events.includes(event) || (isRunning && event.isErased);
      assert(isDue, `${name} is on disk, though it was ${event.fate}`);
      if (!event.isErased) event.fate = undefined;
      event.runningAs = isRunning ? run.attempt : undefined;
      event.holds = !run.parked && (event.holds || isRunning);
      event.wasParked ||= run.parked;
      event.isInDoubt = event.hasEndedUnseen = false;
      if (isRunning && event.times > 1 && !wasRemoved) {
        const next = this.#newEvent({ ...event, times: event.times - 1, time: event.due });
        key.events.push(Object.assign(next, { isLoose: true }));
      }
      if (isRunning) event.times = undefined;
    }
    for (const event of [...key.events, ...removed]) {
      if (present.has(event) || this.#keyOf(event) !== key) continue;
      event.runningAs = undefined;
      event.hasEndedUnseen ||=
        event.executions.length > 0 || event.mayBeCancelled || event.isInDoubt;
      if (!key.events.includes(event) || (event.isCall && !event.run)) continue;
      const ended = runs.get(event.run ?? '')?.state ?? (event.isCall ? 'failed' : 'lost');
      if (event.isInDoubt) event.isInDoubt = false;
      else if (ended === 'failed') this.#checkMayFail(event);
      else assert(ended === 'cancelled' && event.mayBeCancelled, `${event.name} is ${ended}`);
      event.hasEndedUnseen = true;
      this.#end(event, ended);
    }
  }

  /** The key as it will be once the earlier events of this turn are stored. */
  #foresee(key, { event: { name }, seen }) {
    const wrong = `${name} finds a wrong state`;
    assert.deepEqual(seen.slice(0, key.log.length), key.log, wrong);
    const events = key.events.filter(({ run }) => run);
    const foreseen = { events, ids: new Set(key.ids), log: [...key.log] };
    for (const number of seen.slice(key.log.length)) {
      const { event, how, life, changes } = this.executions[number];
      assert(how === 'returned' && life === this.#life && foreseen.events.includes(event), wrong);
      foreseen.events = foreseen.events.filter((each) => each !== event);
      foreseen.log.push(number);
      for (const made of changes)
        if (this.#keyOf(made) === key) change(foreseen, made, { ...made, isLoose: true });
    }
    assert.deepEqual(seen, foreseen.log, wrong);
    return foreseen;
  }

  #checkStart(execution, foreseen, instance) {
    const { event, attempt, at } = execution;
    const { name, job, executions } = event;
    assert(!event.run || foreseen.events.includes(event), `${name} runs, though it was removed`);
    assert(this.#pausedFor[job] < 2, `${name} starts while it is paused`);
    const last = executions.at(-1);
    assert(!last || attempt > last.attempt, `${name} has had attempt ${attempt} before`);
    const isSameTime = ({ clockSteps }) => clockSteps === this.#clockSteps;
    if (last?.how === 'threw' && last.life === this.#life && isSameTime(last) && !event.wasRetried)
      assert(at >= last.endedAt + BACKOFF_MS, `${name} is retried before its backoff`);
    const failures = executions.filter(({ how, life }) => how === 'threw' && life === this.#life);
    if (!event.wasRetried)
      assert(failures.length < (event.isCall ? 1 : ATTEMPTS), `${name} has too many attempts`);
    if (isSameTime(event) && !event.isLoose)
      assert(this.#rig.clock.date() >= event.due, `${name} runs before it is due`);

    const isBefore = (a, b) => {
      if (a.isLoose || b.isLoose) return false;
      if ((a.wasParked || b.wasParked) && a.method !== b.method) return false;
      if (!a.isTimed && !b.isTimed) return a.serial < b.serial;
      return isSameTime(a) && isSameTime(b) && (a.due - b.due || a.serial - b.serial) < 0;
    };
    foreseen.events = foreseen.events.filter((each) => each !== event);
    for (const other of foreseen.events) {
      assert(!other.holds, `${name} runs while ${other.name} holds the key`);
      assert(!isBefore(other, event), `${name} runs out of order, before ${other.name}`);
    }
    execution.checkHasEvents = () => {
      const now = { ...foreseen, ids: new Set(), events: [...foreseen.events] };
      for (const made of execution.changes) {
        if (this.#keyOf(made) !== this.#keyOf(event)) continue;
        // Only the store can tell whether an id has been seen.
        if (made.id) return;
        change(now, made, made);
      }
      for (const method of [undefined, ...METHODS]) {
        const wrong = `hasEvents(${method ?? ''}) is wrong in ${name}`;
        assert.equal(instance.hasEvents(method), has(now.events, method), wrong);
      }
    };
  }

  #checkMayFail({ name, executions, isCall, life, mayBeCancelled }) {
    const failures = executions.filter(({ how }) => how !== 'returned');
    const isOut =
      failures.length >= (isCall ? 1 : ATTEMPTS) ||
      failures.at(-1)?.how === 'gave up' ||
      this.#life - life >= MAX_DEATHS ||
      (isCall && mayBeCancelled);
    assert(isOut, `${name} has failed with attempts left`);
  }
}
