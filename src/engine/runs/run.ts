import { randomInt } from 'node:crypto';
import { extended } from '../../base/extended.js';
import type { JobSettings } from './job-settings.js';
import type { Due, Effects, Repeat } from './key-changes.js';

/** What set a run off. It may have more fields, which are stored and not looked at. */
export interface RunEvent {
  readonly type: string;
  /** When it happened, or the slot that it is for, in milliseconds since the epoch. */
  readonly time: number;
  readonly payload?: string | undefined;
  /** Present if the payload stands for bytes that are not UTF-8. */
  readonly encoding?: 'base64' | undefined;
  /** Present if only the start of a large payload has been kept. The run cannot be retried. */
  readonly payloadCut?: true | undefined;
  /** For an event of a durable handler: the method that it runs. */
  readonly method?: string | undefined;
  /** See `Post.tag`. @internal */
  readonly tag?: string | undefined;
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
  /** For one that failed: the line of its output that says why. */
  readonly cause?: string | undefined;
  /** The least wait before another attempt, if the other party has asked for one. */
  readonly retryAfter?: number | undefined;
  /** For one that failed: another attempt would be of no use. */
  readonly isPermanent?: boolean | undefined;
  /** For one that was interrupted: its thread or process died, with no other run to blame or some. @internal */
  readonly died?: 'alone' | 'with others' | undefined;
  /** They count only if the run ends in this very state. @internal */
  readonly effects?: Effects | undefined;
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

export interface Run extends Pick<Outcome, 'reason' | 'exitCode' | 'result' | 'output' | 'cause'> {
  readonly id: string;
  readonly job: string;
  /** The runs of one job and key go one at a time, in order. */
  readonly key?: string | undefined;
  readonly state: RunState;
  /** When it came into this state or, if it is delayed, when it is due. */
  readonly at: number;
  /** The latest of its events. */
  readonly event: RunEvent;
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
  /** Stands for the action that the job had when its events came, if they are meant for that one. */
  readonly origin?: string | undefined;
  /** Until it is due: a date, the end of a delay or of a retry's backoff, or to be woken by its gate. */
  readonly waitsFor?: 'date' | 'delay' | 'gate' | undefined;
  /** Several daemons may make it, with the same id. A fleet takes that id once in this time. */
  readonly rememberedFor?: 'ever' | '30 days' | undefined;
  /** It only records that the run with this id was missed, and is dropped if the fleet had that run. */
  readonly missedRun?: string | undefined;
  /** The last 20, the oldest first. */
  readonly earlierAttempts?: readonly EarlierAttempt[] | undefined;
  /** The runs that its `onSuccess` or `onFailure` has posted. */
  readonly followUps?: readonly FollowUp[] | undefined;
  /** It waits for code that has its method, and does not hold its key meanwhile. */
  readonly parked?: true | undefined;
  /** For a head that was sent to the back of the queue: its time in its lane, by the queue's clock. @internal */
  readonly laneAt?: number | undefined;
  /** Its next occurrence is posted when it first starts. `time` is when this one was to be. */
  readonly repeat?: (Repeat & { readonly time: number }) | undefined;
  /** How many times in a row its thread or process has died under it. */
  readonly deaths?: number | undefined;
  /** While it runs: how many runs behind it may have started too, with no record of that. @internal */
  readonly leads?: number | undefined;
  /** While it runs: its key has been erased, so nothing may come of it. @internal */
  readonly isErased?: true | undefined;
  /** The id under which its sender will ask how it ended. @internal */
  readonly receipt?: string | undefined;
}

/** A run fails once it has had this many deaths, of which the last must be its own. */
export const MAX_DEATHS = 3;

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

/** @param queueTime That of the queue's clock, by which ids keep their order through a restart. */
export function newRun(
  job: string,
  event: RunEvent,
  now: number,
  queueTime = now,
  key?: string,
): Run {
  return {
    id: newRunId(Math.floor(queueTime)),
    job,
    key,
    state: 'queued',
    at: now,
    event,
    events: 1,
    attempt: 0,
    failures: 0,
  };
}

export function delayed(run: Run, due: Due): Run {
  return 'date' in due
    ? extended(run, { state: 'delayed', at: due.date, waitsFor: 'date' })
    : extended(run, { state: 'delayed', at: run.at + due.delay, waitsFor: 'delay' });
}

/** The run in another state, with nothing left of its wait. */
export function movedTo(
  { waitsFor: _, parked: _parked, laneAt: _laneAt, ...run }: Run,
  state: RunState,
  at: number,
): Run {
  return { ...run, state, at };
}

export function hasEnded({ state }: Pick<Run, 'state'>): boolean {
  return (ENDED_STATES as readonly string[]).includes(state);
}

/** Of the last attempt, for a run that went through to its end. */
export function durationOf({ state, at, startedAt }: Run): number | undefined {
  const ran = startedAt !== undefined && (state === 'succeeded' || state === 'failed');
  return ran ? Math.max(at - startedAt, 0) : undefined;
}

export function started(run: Run, now: number): Run {
  // One that is out of deaths is started only to be told so.
  const attempt = (run.deaths ?? 0) < MAX_DEATHS ? run.attempt + 1 : run.attempt;
  const isFresh = run.attempt === 0 && !run.reason && !run.waitsFor;
  const kept = isFresh ? run : withoutOutcome(run);
  return extended(kept, { state: 'running', at: now, startedAt: now, attempt, laneAt: undefined });
}

function withoutOutcome(run: Run): Run {
  const {
    reason: _reason,
    exitCode: _exitCode,
    result: _result,
    output: _output,
    cause: _cause,
    waitsFor: _waitsFor,
    ...kept
  } = run;
  return kept;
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
  given: Outcome,
  job: JobSettings | undefined,
  now: number,
): Run {
  if (run.isErased) return { ...cancelled(run, now), ...ERASED, isErased: undefined };
  // The usual end of a durable handler's event, of which there are many.
  if (given.effects && given.state === 'succeeded' && given.result === undefined && !run.deaths)
    return { ...run, state: 'succeeded', at: now };
  const { retryAfter = 0, isPermanent, died, effects: _, ...outcome } = given;
  const next = extended(run.waitsFor ? movedTo(run, run.state, now) : run, { at: now, ...outcome });
  if (died || run.deaths) Object.assign(next, { deaths: deathsAfter(run, outcome.state, died) });
  if (next.state === 'interrupted') {
    if (retryAfter > 0)
      return {
        ...withAttemptNoted(next),
        state: 'delayed',
        at: now + retryAfter,
        waitsFor: 'delay',
      };
    // It goes back to the front of the queue.
    return job?.onInterrupt === 'fail'
      ? { ...next, state: 'failed' }
      : { ...withAttemptNoted(next), state: 'queued', at: Math.min(run.event.time, run.at) - 1 };
  }
  if (next.state === 'succeeded' && run.events === 1)
    return { ...next, state: 'succeeded', event: withLargePayloadCut(run.event) };
  if (next.state !== 'failed') return { ...next, state: next.state };
  const failures = run.failures + 1;
  if (!job || isPermanent || failures >= job.retry.attempts)
    return { ...next, state: 'failed', failures };
  const wait = Math.max(backoffAfter(failures, job.retry), retryAfter);
  return {
    ...withAttemptNoted(next),
    state: 'delayed',
    failures,
    at: now + wait,
    waitsFor: 'delay',
  };
}

function deathsAfter({ deaths = 0 }: Run, state: Outcome['state'], died: Outcome['died']) {
  if (!died) return state === 'interrupted' ? deaths : undefined;
  return died === 'with others' && deaths === MAX_DEATHS - 1 ? deaths : deaths + 1;
}

export const ERASED = { state: 'cancelled', reason: 'its key was erased' } as const;
export const CANCELLED = { state: 'cancelled', reason: 'cancelled on request' } as const;

export function cancelled(run: Run, now: number): Run {
  return { ...movedTo(run, 'cancelled', now), ...CANCELLED };
}

export function skipped(run: Run, reason: string | undefined, now: number): Run {
  return { ...movedTo(run, 'skipped', now), reason };
}

export function canRetry(run: Run): boolean {
  return hasEnded(run) || run.state === 'delayed';
}

/** A run that has ended, or is delayed, as it is when someone asks for it again. */
export function requeued(run: Run, now: number): Run {
  if (!hasEnded(run)) return movedTo(run, 'queued', now);
  const { missedRun: _, deaths: _deaths, ...ended } = { ...run, state: run.state as EndedState };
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

export const INTERRUPTED_BY_CRASH: Outcome = {
  state: 'interrupted',
  reason: 'its daemon died while it was running',
};

/** The most of a payload that the history keeps. */
export const MAX_PAYLOAD_BYTES = 2 ** 20;
const CUT_PAYLOAD_LENGTH = 1024;

export const PAYLOAD_CUT = 'its payload was over 1 MiB, and only the start of it has been kept';

/** For an event that needs no more attempts. A history of whole bodies could take 25 GB a job. */
export function withLargePayloadCut(event: RunEvent): RunEvent {
  const { payload = '', encoding, method } = event;
  // The arguments of a method have their own limit.
  if (method || Buffer.byteLength(payload, encoding) <= MAX_PAYLOAD_BYTES) return event;
  // A slice of a string would keep the whole of it in memory.
  const start = Buffer.from(payload.slice(0, CUT_PAYLOAD_LENGTH)).toString();
  return { ...event, payload: start, payloadCut: true };
}
