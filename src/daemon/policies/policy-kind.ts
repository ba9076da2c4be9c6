import type { z } from 'zod';
import type { TriggerEvent } from '../../control/protocol/trigger-event.js';
import type { Check } from '../../engine/runs/rules.js';
import { digest } from '../../engine/store/digest.js';
import type { JobState } from '../../engine/store/job-state.js';
import type { Transaction } from '../../engine/store/transaction.js';
import type { Values } from '../settings/kind.js';

export interface Screening {
  /** The write that takes the event in. */
  readonly tx: Transaction;
  /** That of the event, or empty. A guard goes by each key's events alone. */
  readonly key: string;
  /** What the guard's `read` gave. */
  readonly reading: string | undefined;
}

/**
 * Lets an event through, or has it recorded as skipped. It remembers things in its job's state or in
 * a `Memory`, so that an event which the disk refuses leaves no trace.
 */
export interface Guard {
  /** Reads what it needs to know of an event, before the write that takes the event in. */
  read?(event: TriggerEvent): Promise<string | undefined>;
  whySkip(event: TriggerEvent, screening: Screening): string | undefined;
  /** Every guard has let the event through. */
  onPassed?(event: TriggerEvent, screening: Screening): void;
  /**
   * For an event that goes through Redis, this takes the place of those two, and Redis decides. A guard
   * that remembers nothing needs none.
   */
  inFleet?(event: TriggerEvent, screening: Screening): Check | undefined;
}

/** All that the daemon knows about one guard. */
export interface GuardKind<Value = unknown> {
  readonly key: string;
  /** The job has the guard unless this gives `false` or nothing. */
  schema(values: Values): z.ZodType<Value | false | undefined>;
  /** Called again at each reload that changes the job. */
  create(value: Value, state: JobState): Guard;
  /** For one that keeps something for each path. */
  readonly paths?: {
    list(state: JobState): Iterable<string[]>;
    /** Returns what makes a fleet forget it too, if anything was kept. */
    forget(tx: Transaction, state: JobState, path: string): Check | undefined;
  };
}

/** A job with as many runs queued or running as its concurrency allows, or a key that has any. */
export interface BusyJob {
  readonly running: number;
  readonly queued: number;
  readonly paused: boolean;
}

export type BusyDecision =
  | { readonly kind: 'queue' }
  | { readonly kind: 'skip'; readonly reason: string }
  /** Into the last queued run, if there is one. The oldest running one can be cancelled besides. */
  | { readonly kind: 'merge'; readonly cancelBecause?: string | undefined };

/** A value of `onBusy`. */
export interface BusyPolicy {
  readonly name: string;
  /** Whether it can make one run of several events. */
  readonly makesBatches: boolean;
  decide(job: BusyJob): BusyDecision;
  /** For one that a fleet applies with no rules: to the runs that repeat, or to all the others. */
  readonly isDefaultFor?: 'repeating' | 'others';
}

/** The name under which a fleet remembers something for a job. */
export function fleetMark(...parts: string[]): string {
  return digest(JSON.stringify(parts));
}

export function defineGuard<Value>(kind: GuardKind<Value>): GuardKind {
  return kind;
}
