// Warns of a job that needs a file, and is sure to get events that have none.

import { ACTION_KINDS } from '../actions/action-kinds.js';
import type { FileNeed } from '../actions/missing-file.js';
import type { JobConfig } from '../jobs/job-config.js';
import { triggerKindOf } from '../triggers/trigger-kinds.js';
import type { ConfigDocument } from './document.js';

/** Where events with no file start. */
interface Origin {
  readonly job: string;
  /** Absent for the alarm of an overdue job. */
  readonly trigger?: string;
}

export function checkMissingFiles(jobs: readonly JobConfig[], document: ConfigDocument): void {
  const origins = findOrigins(jobs);
  for (const job of jobs) {
    const origin = origins.get(job.name);
    if (!origin) continue;
    const isFollowUp = origin.job !== job.name;
    const cause = `With no file this would be another path, so the run fails ${when(origin, isFollowUp)}`;
    for (const { at, advice } of needsOf(job))
      document.warn(['jobs', job.name, ...at], `${cause}. ${advice(isFollowUp)}`);
  }
}

function needsOf({ action }: JobConfig): readonly FileNeed[] {
  return ACTION_KINDS.find(({ key }) => key === action.kind)?.fileNeeds?.(action) ?? [];
}

/** Posts do not count, since they can name a file. */
function findOrigins(jobs: readonly JobConfig[]): Map<string, Origin> {
  const origins = new Map<string, Origin>();
  const reach = (names: readonly string[], origin: Origin) => {
    for (const name of names) if (!origins.has(name)) origins.set(name, origin);
  };
  for (const { name, triggers } of jobs) {
    const trigger = triggers.find((each) => !triggerKindOf(each).onlyPath)?.kind;
    if (trigger) reach([name], { job: name, trigger });
  }
  for (const { name, expectEvery, onFailure } of jobs)
    if (expectEvery !== undefined) reach(onFailure, { job: name });
  // A follow-up has the file of the run that it follows. The loop also visits what it adds.
  const byName = new Map(jobs.map((job) => [job.name, job]));
  for (const [name, origin] of origins) {
    const job = byName.get(name);
    if (!job) continue;
    reach(job.onFailure, origin);
    if (needsOf(job).length === 0) reach([...job.onSuccess, ...job.onRecovery], origin);
  }
  return origins;
}

function when({ job, trigger }: Origin, isFollowUp: boolean): string {
  if (!trigger) return `when "${job}" is overdue`;
  return isFollowUp
    ? `when it follows from the ${trigger} trigger of "${job}"`
    : `when its ${trigger} trigger fires`;
}
