// Keys, states and changes to keys, as Redis has them. What Lua reads must be well-formed text.

import type { KeyChange, Post } from '../../runs/key-changes.js';
import { type KeyRecord, slotOf } from '../../runs/key-table.js';
import { postedRun } from '../../runs/posted-runs.js';
import type { ReceiptName } from '../../runs/receipts.js';
import type { Run } from '../../runs/run.js';
import { digest } from '../../store/digest.js';
import { encodeData } from '../runs/stored-run.js';
import type { StoredChange } from '../scripts/changing.js';
import { queueOf } from '../scripts/script.js';

const LONE_SURROGATE = /\p{Surrogate}/u;
const ESCAPED = '!';
/** A stored state starts with the id of the daemon that wrote it. */
export const NO_DAEMON = '-'.repeat(12);

export function wellFormed(text: string): string {
  return LONE_SURROGATE.test(text) ? Buffer.from(text).toString() : text;
}

export function encodeState(state: string): string {
  return LONE_SURROGATE.test(state) ? ESCAPED + JSON.stringify(state) : state;
}

export function decodeState(text: string | null | undefined): string | undefined {
  return text?.startsWith(ESCAPED) ? JSON.parse(text.slice(1)) : (text ?? undefined);
}

export function decodeWaiting(json: string): KeyRecord['waiting'] {
  return Object.entries(JSON.parse(json));
}

export function receiptOf({ key, id }: ReceiptName): string {
  return digest(JSON.stringify([key, id]));
}

/**
 * @param time When it was made, by the fleet's clock, which now reads `now`.
 * @param id That of a post's run, if it has been given one.
 */
export function storedChange(
  change: KeyChange,
  time: number,
  now = time,
  id?: string,
): StoredChange {
  const { kind, job, key } = change;
  const receipt = change.id === undefined ? undefined : receiptOf({ job, key, id: change.id });
  if (change.kind === 'post') return storedPost(change, receipt, time, now, id);
  const { method, tag } = change.kind === 'remove' ? change : { method: undefined, tag: undefined };
  const to = { queue: queueOf(job), lane: slotOf(key) };
  return { kind, ...to, receipt, method: method && wellFormed(method), tag: tag && tagOf(tag) };
}

/** The post of a run that is made already. Its times are by a clock that reads `now`. */
export function postOf(run: Run, now: number): StoredChange {
  const { id, job, key = '', at, waitsFor, repeat, event } = run;
  const isDelayed = run.state === 'delayed';
  return {
    kind: 'post',
    queue: queueOf(job),
    lane: slotOf(key),
    method: wellFormed(event.method ?? ''),
    tag: event.tag && tagOf(event.tag),
    id,
    data: encodeData({ run, isLaned: true }),
    date: isDelayed && waitsFor === 'date' ? Math.ceil(at) : undefined,
    delay: isDelayed && waitsFor !== 'date' ? Math.ceil(at - now) : undefined,
    repeats: repeat && ('cron' in repeat ? digest(`${repeat.cron} ${repeat.timezone}`) : 'period'),
  };
}

function storedPost(
  post: Post,
  receipt: string | undefined,
  time: number,
  now: number,
  id: string | undefined,
): StoredChange {
  const { job, key, method, replace } = post;
  const run = postedRun(post, now, time);
  const stored: StoredChange = run
    ? postOf(id === undefined ? run : { ...run, id }, now)
    : { kind: 'post', queue: queueOf(job), lane: slotOf(key), method: wellFormed(method) };
  return receipt || replace ? { ...stored, receipt, replace } : stored;
}

function tagOf(tag: string): string {
  return /^[\w=-]{1,21}$/.test(tag) ? tag : digest(tag);
}
