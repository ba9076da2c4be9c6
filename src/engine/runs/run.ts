import { randomInt } from 'node:crypto';
import type { Effects, Repeat } from './key-changes.js';
import type { Rules } from './rules.js';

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
  /** How many bytes it printed, if any. */
  readonly printed?: number | undefined;
  /** For one that failed: the line of its output that says why. */
  readonly cause?: string | undefined;
  /** What it has left for the runs that follow it. */
  readonly exported?: Readonly<Record<string, string>> | undefined;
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
export interface EarlierAttempt extends Pick<Outcome, 'state' | 'reason' | 'exitCode' | 'printed'> {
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

export interface Run
  extends Pick<
    Outcome,
    'reason' | 'exitCode' | 'result' | 'output' | 'printed' | 'cause' | 'exported'
  > {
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
  /** For a slot in Redis that is not due yet: the interval of its schedule, if it has one. @internal */
  readonly every?: number | undefined;
  /** It only records that the run with this id was missed, and is dropped if the fleet had that run. */
  readonly missedRun?: string | undefined;
  /** The last 20, the oldest first. */
  readonly earlierAttempts?: readonly EarlierAttempt[] | undefined;
  /** The runs that were posted when it ended. */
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
  /** Until it has reached Redis. @internal */
  readonly rules?: Rules | undefined;
}

const ID_RANDOMNESS = 36 ** 6;
let last = { time: 0, prefix: '', serial: 0 };

/** Sorts by time, and is random enough for a fleet. */
export function newRunId(now: number): string {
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

export function hasEnded({ state }: Pick<Run, 'state'>): boolean {
  return (ENDED_STATES as readonly string[]).includes(state);
}

/** Of the last attempt, for a run that went through to its end. */
export function durationOf({ state, at, startedAt }: Run): number | undefined {
  const ran = startedAt !== undefined && (state === 'succeeded' || state === 'failed');
  return ran ? Math.max(at - startedAt, 0) : undefined;
}
