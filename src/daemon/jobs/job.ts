import { codeOf, messageOf } from '../../base/errors.js';
import { lookAt } from '../../base/files/file-facts.js';
import type { Run, TriggerEvent } from '../../control/protocol/trigger-event.js';
import type { Posted } from '../../control/reports/served-jobs.js';
import type { Engine } from '../../engine/engine.js';
import { type Streak, streakAfter } from '../../engine/runs/streak.js';
import { digest } from '../../engine/store/digest.js';
import { JobState } from '../../engine/store/job-state.js';
import { PersistentWrites } from '../../engine/store/persistent-writes.js';
import type { Transaction } from '../../engine/store/transaction.js';
import type { DaemonLog } from '../log/daemon-log.js';
import { Guards, type Readings } from '../policies/guards.js';
import type { Action } from '../runs/action.js';
import type { Admit, Submission, TriggerJob } from '../triggers/trigger-job.js';
import type { Trigger } from '../triggers/trigger-kind.js';
import { TRIGGER_KINDS } from '../triggers/trigger-kinds.js';
import { findKey } from './event-key.js';
import { Gathering } from './gathering.js';
import { Intake, rulesOf } from './intake.js';
import { isEnabled, type JobConfig } from './job-config.js';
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
  readonly #engine: Engine;
  readonly #intake: Intake;
  readonly #log: DaemonLog;
  readonly #guards: Guards;
  readonly #writes: PersistentWrites;
  readonly #gathering: Gathering;

  /** It has no effect until it is configured. */
  constructor(config: JobConfig, engine: Engine, log: DaemonLog) {
    this.name = config.name;
    this.config = config;
    this.#engine = engine;
    this.#intake = new Intake(engine);
    this.#log = log;
    this.state = new JobState(engine.database, config.name);
    this.#guards = new Guards(this.state);
    this.runs = new LocalJobRuns(config.name, () => this.config.debounce !== undefined, engine);
    this.#writes = new PersistentWrites(engine.database, (error) => this.warn(error));
    this.#gathering = new Gathering(this.#writes, {
      keys: () => this.#intake.gatheringKeys(this.name),
      has: (key) => this.#intake.batchOf(this.name, key) !== undefined,
      release: (tx, key) => this.#intake.release(tx, this.config, key),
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
    if (!isEnabled(config)) void this.#writes.write((tx) => this.#switchOff(tx));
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
    const { skip, fail, joins } = submission;
    if (!skip && !fail && !joins && this.runs.room === 0) throw this.runs.fullQueue();
    if (submission.remember?.(tx) === false) return undefined;
    const { config } = this;
    const found = submission.key ?? (config.key && findKey(config.key, event));
    const key = found instanceof Error ? undefined : found;
    // No policy may hide a failure, or that it lacks its key.
    if (fail) return this.#intake.fail(tx, config, event, fail, key);
    if (found instanceof Error && !skip)
      return this.#intake.placeAlone(tx, config, event, submission);
    const keyed = key === submission.key ? submission : { ...submission, key };
    const isShared = config.fleetWide.includes(submission.source);
    const screened = skip ?? this.#guards.screen(tx, event, { key, readings, isShared });
    if (typeof screened === 'string') return this.#intake.skip(tx, config, event, screened, keyed);
    const run = this.#intake.place(tx, config, event, keyed, screened);
    if (run.state === 'gathering') this.#gathering.noteEvent(tx, key);
    return run;
  }

  /** `admit` for a slot that has fallen due in Redis. One that lacks its key fails in its turn. */
  ruleSlot(slot: Run): Promise<Run> {
    const { config } = this;
    const { event } = slot;
    const key = config.key && findKey(config.key, event);
    if (key instanceof Error) return Promise.resolve(slot);
    return this.write((tx) => {
      const screened = this.#guards.screen(tx, event, { key, readings: undefined, isShared: true });
      const rules =
        typeof screened === 'string'
          ? { checks: [], skip: screened }
          : rulesOf(config, event, screened);
      return { ...slot, key, rules };
    });
  }

  /** A post whose id has been seen makes no run, and gives that of the first. */
  async post(event: TriggerEvent, { due, key, id }: Posted): Promise<Run> {
    const { name: job, config } = this;
    const submission = { source: 'post', due, key };
    if (id === undefined) return (await this.submit(event, submission)) as Run;
    const { receipts } = this.#engine;
    const found = key ?? (config.key && findKey(config.key, event));
    const name = { job, key: found instanceof Error ? undefined : found, id };
    const sharedId = {
      id: `once-${digest(`${job}\npost\n${name.key === undefined ? id : JSON.stringify([name.key, id])}`)}`,
      rememberedFor: '30 days',
    } as const;
    const made = await this.consider(event, (tx, admit) => {
      const earlier = receipts.get(name)?.run;
      if (earlier) return earlier;
      const run = admit({ ...submission, sharedId }) as Run;
      receipts.set(tx, name, run.id);
      return run;
    });
    if (typeof made !== 'string') return made;
    const skip = `its id has been seen before, in run ${made}`;
    const gone = (error: unknown) =>
      codeOf(error) === 'NOT_FOUND'
        ? this.submit(event, { ...submission, skip })
        : Promise.reject(error);
    return (await this.#engine.find(made).catch(gone)) as Run;
  }

  /** Queues all of them or none, each as a run of its own, whatever the job's guards and policies. */
  backfill(events: readonly TriggerEvent[]): Promise<Run[]> {
    return this.write((tx) => {
      if (this.runs.room < events.length) throw this.runs.fullQueue();
      const { config } = this;
      return events.map((event) => {
        const key = config.key && findKey(config.key, event);
        const submission = { source: event.type, due: { date: event.time } };
        const keyed = { ...submission, key: key instanceof Error ? undefined : key };
        return this.#intake.place(tx, config, event, keyed, []);
      });
    });
  }

  /** For a run that has stayed on this machine. Returns the streak before it. */
  noteResult(tx: Transaction, run: Run): Streak {
    const { runs } = this.#engine;
    const { streak: before = null } = runs.job(this.name);
    // The job may have counted streaks once, and may do so again.
    const streak = this.config.countsStreaks ? streakAfter(run, before) : null;
    if (streak !== before)
      runs.updateJob(tx, this.name, (record) =>
        Object.assign(record, { streak: streak ?? undefined }),
      );
    return before;
  }

  forget(tx: Transaction, path: string): void {
    const checks = this.#guards.forget(tx, path);
    if (this.config.hasRules && checks.length > 0)
      this.#intake.clearInFleet(tx, this.config, path, checks);
  }

  write<T>(change: (tx: Transaction) => T): Promise<T> {
    return this.#engine.database.write(change);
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

  #switchOff(tx: Transaction): void {
    if (!isEnabled(this.config)) for (const kind of TRIGGER_KINDS) kind.switchOff?.(tx, this.state);
  }
}
