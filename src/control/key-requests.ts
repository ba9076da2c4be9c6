import { checkCount, checkDate, checkDelay, invalid } from '../base/argument-checks.js';
import { wallNow } from '../base/clock.js';
import type { Engine } from '../engine/engine.js';
import type { Addressed, Due, KeyChange, Post, Repeat } from '../engine/runs/key-changes.js';
import { checkDue, checkId, checkKey } from '../engine/runs/key-checks.js';
import { cronSchedule } from '../engine/time/cron-schedule.js';
import { type Handlers, text } from './handlers.js';
import type { ServedJobs } from './reports/served-jobs.js';

export interface KeyOwner {
  readonly engine: Engine;
  readonly jobs: ServedJobs;
  /** Throws if it is for a handler or a method that is not taken here. */
  checkChange(change: KeyChange): void;
}

const NAME = /^[^\p{C}]{1,100}$/u;

/** Checks and carries out the requests for the keys of durable handlers, in the order that they come. */
export function keyHandlers({
  engine,
  jobs,
  checkChange,
}: KeyOwner): Pick<Handlers, 'change' | 'call' | 'waiting' | 'idle'> {
  const { instances } = engine;
  const checked = (given: KeyChange) => {
    const change = readChange(given);
    checkChange(change);
    return change;
  };
  const forgetAll = (given: readonly Addressed[] | undefined) => {
    if (given === undefined) return;
    if (!Array.isArray(given)) throw invalid('forget', 'a list', given);
    instances.forget(given.map((each) => ({ ...readAddress(each), id: checkId(each.id) })));
  };
  return {
    async change({ change, forget }) {
      forgetAll(forget);
      return { run: change === undefined ? change : await instances.send(checked(change)) };
    },
    async call({ change, forget }) {
      forgetAll(forget);
      const post = checked(change);
      if (post.kind !== 'post' || post.repeat) throw invalid('the change', 'a single post', change);
      return (await instances.ask({ ...post, type: 'call' })).reply;
    },
    async waiting({ job, key }) {
      readAddress({ job, key });
      return instances.waiting(job, key);
    },
    idle: () => instances.idle(jobs.names().filter((name) => jobs.find(name)?.settings.methods)),
  };
}

function optional<T, R>(value: T | undefined, read: (value: T) => R): R | undefined {
  return value === undefined ? undefined : read(value);
}

function readAddress(given: Addressed): Addressed {
  const { job, key, id } = Object(given) as Addressed;
  if (!NAME.test(text('the handler', job))) throw invalid('the handler', 'a name', job);
  return { job, key: checkKey(key), id: optional(id, checkId) };
}

/** Whatever it lets through is stored, and must not trip a write up later. */
function readChange(given: KeyChange): KeyChange {
  const address = readAddress(given);
  if (given.kind === 'erase') return { ...address, kind: 'erase' };
  const tag = optional(given.tag, (each) => text('the tag', each));
  const method = optional(given.method, (each) => text('the method', each));
  if (given.kind === 'remove') return { ...address, kind: 'remove', method, tag };
  if (given.kind !== 'post')
    throw invalid('the kind', 'post, remove or erase', (given as Post).kind);
  if (!method) throw invalid('the method', 'a name', method);
  return {
    ...address,
    ...{ kind: 'post', type: 'post', method, tag, replace: given.replace === true },
    payload: text('the payload', given.payload),
    due: optional(given.due, readDue),
    repeat: optional(given.repeat, readRepeat),
  } as const;
}

function readDue(given: Due): Due {
  const { date, delay } = Object(given);
  const due =
    date === undefined
      ? { delay: checkDelay('the delay', delay) }
      : { date: checkDate('the date', date) };
  return checkDue(due, wallNow());
}

function readRepeat(given: Repeat): Repeat {
  const { cron, timezone, period, times } = Object(given);
  if (cron === undefined) {
    checkDue({ delay: checkDelay('the period', period) }, wallNow());
    return { period, times: optional(times, (each) => checkCount('the number of times', each)) };
  }
  const zone = optional(timezone, (each) => text('the time zone', each));
  cronSchedule(text('cron', cron), zone)(wallNow());
  return { cron, timezone: zone };
}
