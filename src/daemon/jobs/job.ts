import { codeOf, messageOf } from '../../base/errors.js';
import { lookAt } from '../../base/files/file-facts.js';
import type { Run, TriggerEvent } from '../../control/protocol/trigger-event.js';
import type { Engine } from '../../engine/engine.js';
import type { Database } from '../../engine/store/database.js';
import { digest } from '../../engine/store/digest.js';
import { JobState } from '../../engine/store/job-state.js';
import { PersistentWrites } from '../../engine/store/persistent-writes.js';
import type { Transaction } from '../../engine/store/transaction.js';
import type { DaemonLog } from '../log/daemon-log.js';
import { Guards, type Readings } from '../policies/guards.js';
import type { Action } from '../runs/action.js';
import type { Admit, Submission, TriggerJob } from '../triggers/trigger-job.js';
import type { Trigger } from '../triggers/trigger-kind.js';
import { Gathering } from './gathering.js';
import { Intake } from './intake.js';
import type { JobConfig } from './job-config.js';
import { JobParts } from './job-parts.js';
import { LocalJobRuns } from './local-job-runs.js';

/** Takes one job's events through its guards to the queue. */
export class Job implements TriggerJob {
  readonly name: string;
  readonly state: JobState;
  readonly runs: LocalJobRuns;
  readonly parts: JobParts;
  config: JobConfig;
  origin = '';
  /** The one that its next run gets. */
  action: Action | undefined;
  /** By their config, as JSON. */
  triggers: ReadonlyMap<string, Trigger> = new Map();
  readonly #database: Database;
  readonly #intake: Intake;
  readonly #log: DaemonLog;
  readonly #guards: Guards;
  readonly #writes: PersistentWrites;
  readonly #gathering: Gathering;

  /** It has no effect until it is configured. */
  constructor(config: JobConfig, engine: Engine, log: DaemonLog) {
    this.name = config.name;
    this.config = config;
    this.#database = engine.database;
    this.#intake = new Intake(engine);
    this.#log = log;
    this.state = new JobState(engine.database, config.name);
    this.#guards = new Guards(this.state);
    this.runs = new LocalJobRuns(config.name, () => this.config.debounce !== undefined, engine);
    this.#writes = new PersistentWrites(engine.database, (error) => this.warn(error));
    this.#gathering = new Gathering(this.#writes, {
      isGathering: () => this.runs.isGathering,
      release: (tx) => this.#intake.release(tx, this.config),
    });
    this.parts = new JobParts(this);
  }

  get mayDropEvents(): boolean {
    return !this.#guards.isEmpty || this.config.onBusy === 'skip';
  }

  /** When a trigger will next fire, or Infinity. */
  get nextTime(): number {
    return Math.min(...Array.from(this.triggers.values(), (each) => each.next?.() ?? Infinity));
  }

  configure(config: JobConfig): void {
    if (this.origin === '') for (const part of this.parts.all) part.resume();
    this.config = config;
    this.origin = digest(JSON.stringify(config.action)).slice(0, 12);
    this.#guards.configure(config.guards);
    this.#gathering.configure(config.debounce);
  }

  fire(event: TriggerEvent, submission: Submission): void {
    this.submit(event, submission)
      .catch((error) => {
        if (codeOf(error) !== 'QUEUE_FULL') throw error;
        return this.submit(event, { ...submission, skip: messageOf(error) });
      })
      .catch((error) => this.warn(`its ${event.type} event was refused: ${messageOf(error)}`));
  }

  submit(event: TriggerEvent, submission: Submission): Promise<Run | undefined> {
    return this.consider(event, (_tx, admit) => admit(submission));
  }

  consider<T>(event: TriggerEvent, decide: (tx: Transaction, admit: Admit) => T): Promise<T> {
    const write = (readings?: Readings) =>
      this.write((tx) => decide(tx, (submission) => this.admit(tx, event, submission, readings)));
    return this.#guards.read(event)?.then(write) ?? write();
  }

  admit(tx: Transaction, event: TriggerEvent, submission: Submission, readings?: Readings) {
    if (!submission.skip && !submission.joins && this.runs.room === 0) throw this.runs.fullQueue();
    if (submission.remember?.(tx) === false) return undefined;
    const reason = submission.skip ?? this.#guards.screen(tx, event, readings);
    if (reason) return this.#intake.skip(tx, this.config, event, reason, submission);
    const run = this.#intake.place(tx, this.config, event, submission);
    if (run.state === 'gathering') this.#gathering.noteEvent(tx);
    return run;
  }

  forget(tx: Transaction, path: string): void {
    this.#guards.forget(tx, path);
  }

  write<T>(change: (tx: Transaction) => T): Promise<T> {
    return this.#database.write(change);
  }

  warn(problem: unknown): void {
    this.#log.trouble(messageOf(problem), this.name);
  }

  info(message: string, fields?: object): void {
    this.#log.logger.info({ job: this.name, ...fields }, message);
  }

  /** Has the guards forget files that are gone. */
  async sweep(): Promise<void> {
    for (const paths of this.#guards.paths()) {
      const gone = paths.filter((path) => !lookAt(path));
      await this.write((tx) => gone.map((path) => this.forget(tx, path)));
    }
  }

  /** A batch that is being gathered stays on disk. */
  async retire(): Promise<void> {
    this.#gathering.stop();
    this.#writes.stop();
    await Promise.all(this.parts.all.map((part) => part.stop()));
    await this.#guards.finishReading();
  }
}
