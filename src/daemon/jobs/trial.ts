// One attempt at a job, with no daemon and no store.

import { rmSync } from 'node:fs';
import type { Logger } from 'pino';
import { wallNow } from '../../base/clock.js';
import { makeScratchFolder } from '../../base/files/scratch-folder.js';
import type { Run, TriggerEvent } from '../../control/protocol/trigger-event.js';
import { Executor } from '../../engine/runs/executor.js';
import { newRun } from '../../engine/runs/run.js';
import { CANCELLED, concluded, started } from '../../engine/runs/run-steps.js';
import { actionKindOf } from '../actions/action-kinds.js';
import type { OutputSink } from '../output/attempt-output.js';
import { jobEvent, performerOf } from '../runs/performer-of.js';
import { findKey } from './event-key.js';
import type { JobConfig } from './job-config.js';

export class Trial {
  readonly #job: JobConfig;
  readonly #run: Run;
  readonly #executor = new Executor();
  #isCancelled = false;

  /** Throws if the event cannot give the job its key. */
  constructor(job: JobConfig, event: TriggerEvent, givenKey: string | undefined) {
    const key = givenKey ?? (job.key && findKey(job.key, event));
    if (key instanceof Error) throw key;
    this.#job = job;
    this.#run = started(newRun(job.name, event, wallNow(), wallNow(), key), wallNow());
  }

  /** What the attempt would do, with its secrets still in it. */
  preview(): object {
    const { action } = this.#job;
    const kind = actionKindOf(action);
    const event = jobEvent(this.#run, [this.#run.event]);
    return kind.preview?.(action, event) ?? { [kind.key]: kind.describe(action) };
  }

  /** Resolves with the run as the daemon would store it, which is `delayed` if it would be tried again. */
  async perform(log: Logger, terminal: Pick<OutputSink, 'write'>): Promise<Run> {
    const [job, run, executor] = [this.#job, this.#run, this.#executor];
    const action = await actionKindOf(job.action).load(job.action, log, undefined);
    const privateFolder = makeScratchFolder(() => {});
    const sink: OutputSink = { write: (...printed) => terminal.write(...printed), end() {} };
    const workplace = { log, privateFolder, onProcess() {}, openOutput: () => sink };
    executor.maxRunning = 1;
    executor.performers.install(job.name, performerOf(action, workplace));
    executor.performers.configure(job);
    try {
      const permit = this.#isCancelled ? undefined : executor.reserve(job);
      const attempt = { ...run, startedAt: wallNow() };
      const outcome = (await permit?.execute(attempt, [run.event])) ?? CANCELLED;
      return concluded(attempt, outcome, job, wallNow());
    } finally {
      await executor.close();
      rmSync(privateFolder, { recursive: true, force: true });
    }
  }

  /** The second call leaves the attempt no time to end by itself. */
  cancel(): void {
    if (this.#isCancelled) this.#executor.kill(this.#run.id);
    this.#isCancelled = true;
    this.#executor.abort(this.#run.id, CANCELLED);
  }
}
