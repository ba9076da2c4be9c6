import { randomInt } from 'node:crypto';
import { extended } from '../../base/extended.js';
import { findCause } from '../../base/text/failure-cause.js';
import { plainText } from '../../base/text/plain-text.js';
import type { JobSettings } from './job-settings.js';

/** What set a run off. */
export interface TriggerEvent {
  /**
   * A file event's name, or `cron`, `every`, `after`, `at`, `signal`, `socket`, `webhook`,
   * `post`, `failure` or `success`.
   */
  readonly type: string;
  /** When it happened, or the slot that it is for, in milliseconds since the epoch. */
  readonly time: number;
  readonly path?: string | undefined;
  /** Where a `move` came from, if that is watched too. */
  readonly from?: string | undefined;
  /** A file event's inotify bits. */
  readonly mask?: number | undefined;
  readonly payload?: string | undefined;
  /** Present if the payload stands for bytes that are not UTF-8. */
  readonly encoding?: 'base64' | undefined;
  /** Present if only the start of a large payload has been kept. The run cannot be retried. */
  readonly payloadCut?: true | undefined;
  /** What the sender of a webhook calls this delivery, and its kind of event. */
  readonly delivery?:
    | { readonly id?: string | undefined; readonly event?: string | undefined }
    | undefined;
}

/** The key of the trigger that makes such events, or `post`. */
export function sourceOf({ type, path }: TriggerEvent): string {
  if (type === 'post' || type === 'failure' || type === 'success') return 'post';
  return path === undefined ? type : 'watch';
}

export const WAITING_STATES = ['gathering', 'forwarding', 'delayed', 'queued'] as const;
export const ENDED_STATES = ['succeeded', 'failed', 'skipped', 'cancelled'] as const;
export const RUN_STATES = [...WAITING_STATES, 'running', ...ENDED_STATES] as const;

export type RunState = (typeof RUN_STATES)[number];
export type EndedState = (typeof ENDED_STATES)[number];

/** How one attempt went. */
export interface Outcome {
  readonly state: EndedState | 'interrupted';
  readonly reason?: string | undefined;
  /** A command's, or 128 plus the signal that ended it. */
  readonly exitCode?: number | undefined;
  /** What a handler returned, as text. */
  readonly result?: string | undefined;
  /** The end of what it printed. */
  readonly output?: string | undefined;
  /** For a command that failed: the line of its output that says why. */
  readonly cause?: string | undefined;
  /** The least wait before another attempt, if the other party has asked for one. */
  readonly retryAfter?: number | undefined;
}

/** An attempt that another has followed, or may follow. */
export interface EarlierAttempt extends Pick<Outcome, 'state' | 'reason' | 'exitCode'> {
  readonly attempt: number;
  readonly startedAt: number;
  readonly endedAt: number;
  readonly host?: string | undefined;
}

export interface FollowUp {
  readonly job: string;
  /** Its id. */
  readonly run: string;
}

export interface Run extends Omit<Outcome, 'state' | 'retryAfter'> {
  readonly id: string;
  readonly job: string;
  readonly state: RunState;
  /** When it came into this state or, if it is delayed, when it is due. */
  readonly at: number;
  /** The latest of its events. */
  readonly event: TriggerEvent;
  /** How many events it stands for. */
  readonly events: number;
  /** For a batch: the length of all its payloads. */
  readonly payloadLength?: number | undefined;
  /** How many attempts have started. */
  readonly attempt: number;
  /** How many of them count against `retry`. */
  readonly failures: number;
  readonly startedAt?: number | undefined;
  /** The machine that ran it, if it went through Redis. */
  readonly host?: string | undefined;
  /** For file events: a digest of the action that the job had when they came. */
  readonly origin?: string | undefined;
  /** The last 20, the oldest first. */
  readonly earlierAttempts?: readonly EarlierAttempt[] | undefined;
  /** The runs that its `onSuccess` or `onFailure` has posted. */
  readonly followUps?: readonly FollowUp[] | undefined;
}

const MAX_EARLIER_ATTEMPTS = 20;
const LONGEST_EARLIER_REASON = 200;
const ID_RANDOMNESS = 36 ** 6;
let last = { time: 0, prefix: '', serial: 0 };

/** Sorts by time, and is random enough for a fleet. */
function newRunId(now: number): string {
  const fresh = now > last.time;
  last = fresh
    ? { time: now, prefix: now.toString(36).padStart(8, '0'), serial: randomInt(ID_RANDOMNESS / 2) }
    : { ...last, serial: last.serial + 1 };
  return last.prefix + last.serial.toString(36).padStart(6, '0');
}

export function newRun(job: string, event: TriggerEvent, now: number): Run {
  return {
    id: newRunId(now),
    job,
    state: 'queued',
    at: now,
    event,
    events: 1,
    attempt: 0,
    failures: 0,
  };
}

export function hasEnded({ state }: Pick<Run, 'state'>): boolean {
  return (ENDED_STATES as readonly string[]).includes(state);
}

/** Of the last attempt, for a run that went through to its end. */
export function durationOf({ state, at, startedAt }: Run): number | undefined {
  const ran = startedAt !== undefined && (state === 'succeeded' || state === 'failed');
  return ran ? Math.max(at - startedAt, 0) : undefined;
}

export function describeEvent({
  event: { type, path, delivery },
  events,
}: Pick<Run, 'event' | 'events'>): string {
  const subject = path ?? delivery?.event;
  return `${subject ? `${type} ${subject}` : type}${events > 1 ? ` (and ${events - 1} more)` : ''}`;
}

/** Its reason, and then what its command said of the cause, each in plain text. */
export function causesOf({ reason = '', exitCode, cause, output = '' }: Run): string[] {
  // An earlier loopd stored no cause.
  const said = exitCode === undefined ? undefined : (cause ?? findCause(output));
  return [plainText(reason).trim(), said ?? ''].filter(Boolean);
}

export function started(run: Run, now: number): Run {
  const {
    reason: _reason,
    exitCode: _exitCode,
    result: _result,
    output: _output,
    cause: _cause,
    ...kept
  } = run;
  return extended(kept, { state: 'running', at: now, startedAt: now, attempt: run.attempt + 1 });
}

export function backoffAfter(
  failures: number,
  { backoff, maxBackoff }: JobSettings['retry'],
): number {
  return Math.min(backoff * 2 ** Math.min(failures - 1, 64), maxBackoff);
}

/**
 * What becomes of a run after an attempt. One whose job has left the config waits for its return.
 */
export function concluded(
  run: Run,
  { retryAfter = 0, ...outcome }: Outcome,
  job: JobSettings | undefined,
  now: number,
): Run {
  const next = extended(run, { at: now, ...outcome });
  if (next.state === 'interrupted') {
    // It goes back to the front of the queue.
    return job?.onInterrupt === 'fail'
      ? { ...next, state: 'failed' }
      : { ...withAttemptNoted(next), state: 'queued', at: Math.min(run.event.time, run.at) - 1 };
  }
  if (next.state === 'succeeded' && run.events === 1)
    return { ...next, state: 'succeeded', event: withLargePayloadCut(run.event) };
  if (next.state !== 'failed') return { ...next, state: next.state };
  const failures = run.failures + 1;
  if (!job || failures >= job.retry.attempts) return { ...next, state: 'failed', failures };
  const wait = Math.max(backoffAfter(failures, job.retry), retryAfter);
  return { ...withAttemptNoted(next), state: 'delayed', failures, at: now + wait };
}

/** A run that has ended, or is delayed, as it is when someone asks for it again. */
export function requeued(run: Run, now: number): Run {
  if (!hasEnded(run)) return { ...run, state: 'queued', at: now };
  const ended = { ...run, state: run.state as EndedState };
  return { ...withAttemptNoted(ended), state: 'queued', at: now, failures: 0 };
}

/** Takes a run as its attempt has left it. */
function withAttemptNoted(run: Omit<Run, 'state'> & Pick<Outcome, 'state'>): Omit<Run, 'state'> {
  const { attempt, startedAt, at, state, exitCode, host, earlierAttempts = [] } = run;
  if (startedAt === undefined || earlierAttempts.at(-1)?.attempt === attempt) return run;
  const reason = run.reason?.slice(0, LONGEST_EARLIER_REASON);
  const noted = { attempt, startedAt, endedAt: at, state, reason, exitCode, host };
  return { ...run, earlierAttempts: [...earlierAttempts, noted].slice(-MAX_EARLIER_ATTEMPTS) };
}

export const FILE_GONE = 'the file was gone before its run could start';
export const AWAITING_FILE = 'its file is being written again';

/** Whether it has stepped aside until its file is complete. */
export function awaitsFile({ state, reason }: Run): boolean {
  return state === 'delayed' && reason === AWAITING_FILE;
}

export const INTERRUPTED_BY_CRASH: Outcome = {
  state: 'interrupted',
  reason: 'its daemon died while it was running',
};

export const MISSED = 'the daemon was not running at its time (catchUp would run it late)';

/** What follows the id of a date's run in that of the record which says that a daemon has missed it. */
export const MISSED_DATE_SUFFIX = '-missed';

export function isMissedDate({ id, reason }: Run): boolean {
  return reason === MISSED && id.startsWith('at-') && id.endsWith(MISSED_DATE_SUFFIX);
}

/** Whether other daemons of a fleet may make a run with the same id, for the same event. */
export function hasSharedId({ id }: Run): boolean {
  return id.startsWith('at-') || id.startsWith('once-');
}

/** Only a webhook's payload can be larger. */
export const MAX_PAYLOAD_BYTES = 2 ** 20;
const CUT_PAYLOAD_LENGTH = 1024;

export const PAYLOAD_CUT = 'its payload was over 1 MiB, and only the start of it has been kept';

/** For an event that needs no more attempts. A history of whole bodies could take 25 GB a job. */
export function withLargePayloadCut(event: TriggerEvent): TriggerEvent {
  const { payload = '', encoding } = event;
  if (Buffer.byteLength(payload, encoding) <= MAX_PAYLOAD_BYTES) return event;
  // A slice of a string would keep the whole of it in memory.
  const start = Buffer.from(payload.slice(0, CUT_PAYLOAD_LENGTH)).toString();
  return { ...event, payload: start, payloadCut: true };
}
