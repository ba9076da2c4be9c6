// What a trigger may use of its job.

import type { Run, TriggerEvent } from '../../control/protocol/trigger-event.js';
import type { Due } from '../../engine/runs/key-changes.js';
import type { JobState } from '../../engine/store/job-state.js';
import type { Transaction } from '../../engine/store/transaction.js';

/** Earlier releases know these ids by their start, which is `at-` for `ever`, and otherwise `once-`. */
export type SharedId = Required<Pick<Run, 'id' | 'rememberedFor'>>;

export interface Submission {
  /** The kind of trigger that it came from, or `post`. */
  readonly source: string;
  /** Runs first in the same write, to keep a trigger's state in step with its runs. False drops the event. */
  readonly remember?: ((tx: Transaction) => boolean) | undefined;
  /** Records the event as skipped for this reason. */
  readonly skip?: string | undefined;
  /** Records it as a run that has failed for this reason, with all that follows from that. */
  readonly fail?: string | undefined;
  /** It takes the place of the one that the job's `key` would give. */
  readonly key?: string | undefined;
  /** It must not run before this. */
  readonly due?: Due | undefined;
  /** For a run that several daemons of a fleet may make, so that they all make the same one. */
  readonly sharedId?: SharedId | undefined;
  /**
   * The event is for the date in its `time`. A fleet goes by its own clock for that, and takes a `skip`
   * to mean that this daemon has missed the date, which another may not have.
   */
  readonly isDate?: boolean | undefined;
  /** See `Run.origin`. */
  readonly origin?: string | undefined;
  /** A waiting run, which takes this event in the place of its own. */
  readonly joins?: Run | undefined;
}

export interface TriggerJob {
  readonly name: string;
  /** Stands for its present action. See `Run.origin`. */
  readonly origin: string;
  /** What it remembers through restarts. */
  readonly state: JobState;
  readonly runs: JobRuns;
  /** Whether a policy may skip an event. */
  readonly mayDropEvents: boolean;

  /** Makes a run. If the queue is full, the event is recorded as skipped. */
  fire(event: TriggerEvent, submission: Submission): void;
  /**
   * For a trigger that has someone to refuse the event to. Resolves once it is on disk: with its
   * run, or with nothing if `remember` dropped it.
   */
  submit(event: TriggerEvent, submission: Submission): Promise<Run | undefined>;
  /** `submit` for a trigger that decides in the write itself whether to call `admit`. */
  consider<T>(event: TriggerEvent, decide: (tx: Transaction, admit: Admit) => T): Promise<T>;
  /** Has the guards forget what they know of a path. */
  forget(tx: Transaction, path: string): void;
  write<T>(change: (tx: Transaction) => T): Promise<T>;

  /** Takes a message or an error. Each is logged at most once a minute. */
  warn(problem: unknown): void;
  info(message: string, fields?: object): void;
}

/** Throws if the queue is full. */
export type Admit = (submission: Submission) => Run | undefined;

/** A job's runs on this machine. */
export interface JobRuns {
  /** How many more may wait. */
  readonly room: number;
  /** Whether none is waiting or running. */
  readonly isEmpty: boolean;
  readonly running: number;
  /** How many have run to their end, ever. */
  readonly finished: number;
  readonly lastSuccessAt: number | undefined;
  fullQueue(): Error;
  get(id: string): Run | undefined;
  /** The run, if it is queued or delayed, and could take a later event for its file. */
  joinable(id: string): Run | undefined;
  /** Gives a run that a gate set aside its place in the queue back. */
  wake(tx: Transaction, id: string): void;
}
