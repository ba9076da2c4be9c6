import { LoopdError } from '../../base/errors.js';
import { didYouMean } from '../../base/text/did-you-mean.js';
import type { JobSettings } from '../../engine/runs/job-settings.js';
import type { Due } from '../../engine/runs/key-changes.js';
import type { BackfilledSlot, JobStatus } from '../protocol/report-types.js';
import type { Run, TriggerEvent } from '../protocol/trigger-event.js';

export interface Posted {
  readonly due: Due | undefined;
  readonly key: string | undefined;
  readonly id: string | undefined;
}

/** What its owner knows of a job, and the engine does not. */
export interface ServedJob {
  readonly settings: JobSettings;
  /** When a trigger will next fire, or Infinity. */
  readonly nextTime: number;
  status(): Pick<
    JobStatus,
    'description' | 'enabled' | 'triggers' | 'triggersInWords' | 'secretParts' | 'overdue' | 'files'
  >;
  /** With its secrets masked. */
  shownConfig(): Record<string, unknown>;
  /** When its schedules are due, up to a time. Of each it gives one more than `most`, at most. */
  slots(delayed: readonly Run[], until: number, most: number): number[];
  /** Whether such a run would go through Redis if it were new, and there is one. */
  isShared(run: Run): boolean;
  post(event: TriggerEvent, posted: Posted): Promise<Run>;
  /** A date that is text is in the job's time zone. */
  backfill(
    from: number | string,
    to: number | string,
    isDryRun: boolean,
  ): Promise<BackfilledSlot[]>;
}

export interface ServedJobs {
  names(): string[];
  find(name: string): ServedJob | undefined;
  /** Is called before their statuses are read. */
  refresh?(): Promise<void>;
}

export function getJob(jobs: ServedJobs, name: string): ServedJob {
  const job = jobs.find(name);
  if (job) return job;
  throw new LoopdError('NOT_FOUND', `There is no job "${name}".${didYouMean(name, jobs.names())}`);
}

/** A durable handler's class, as a job. */
export function servedClass(settings: JobSettings, config: object = {}): ServedJob {
  const { name, concurrency, timeout, retry, methods } = settings;
  const instead = 'Post to it from a program, or through a job whose handler names it';
  const refuse = () =>
    Promise.reject(new LoopdError('INVALID_ARGUMENT', `${name} is a durable handler. ${instead}`));
  return {
    settings,
    nextTime: Infinity,
    status: () => ({ triggers: [], triggersInWords: [] }),
    shownConfig: () => ({ triggers: [], ...config, methods, concurrency, timeout, retry }),
    slots: () => [],
    isShared: () => true,
    post: refuse,
    backfill: refuse,
  };
}
