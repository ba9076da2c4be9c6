import type { EarlyEnd } from './early-end.js';
import type { JobSettings } from './job-settings.js';
import type { KeyView } from './key-changes.js';
import type { Outcome, Run, RunEvent } from './run.js';

export interface Attempt {
  readonly run: Run;
  /** Every event of the run that its gate has let through, the oldest first. */
  readonly events: readonly RunEvent[];
  /** For a durable job. */
  readonly key: KeyView | undefined;
  /** The performer still resolves only when it is really over. */
  readonly earlyEnd: EarlyEnd;
  /** The job's, in milliseconds. */
  readonly timeout: number | undefined;
  /** One that `waitsToStart` calls this when the work itself begins. */
  startTimeout(): void;
}

/** Does the work of a job's runs. */
export interface Performer {
  /** They can outlive a crash, so each attempt is recorded before it starts. */
  readonly startsProcesses?: true | undefined;
  /** An attempt may wait for its turn inside the performer, and its timeout does not count that. */
  readonly waitsToStart?: true | undefined;
  /** Its attempts only wait for other runs, and so must not use up the room that those need. */
  readonly onlyWaits?: true | undefined;
  /** For a durable job: whether attempts may start before the store knows of them. See `Turn`. */
  readonly mayRunAhead?: boolean | undefined;
  /** Hears the settings of its job, at first and whenever the job changes. */
  configure?(job: JobSettings): void;
  perform(attempt: Attempt): Promise<Outcome>;
  /** Called when no attempt is running. */
  close(): Promise<void>;
}
