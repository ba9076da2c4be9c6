import type { JobStatus } from '../../daemon/index.js';
import { JOBS_PER_PAGE, type JobPage, type JobSummary, TROUBLE_LABELS } from '../api.js';
import { shownStatus } from './secrets.js';
import { troublesOfJob } from './troubles.js';

export interface JobSearch {
  readonly search: string;
  readonly page: number;
}

/** Fewer letters are more likely the start of a name, and would find every job that is enabled. */
const SHORTEST_STATE = 3;

export function summaryOf(given: JobStatus): JobSummary {
  const status = shownStatus(given);
  const troubleKinds = [...new Set(troublesOfJob(status).map(({ kind }) => kind))];
  return { status, triggers: status.triggersInWords ?? status.triggers, troubleKinds };
}

export function findJobs(jobs: readonly JobStatus[], search: string): JobSummary[] {
  const words = search.normalize().toLowerCase().split(/\s+/).filter(Boolean);
  return jobs.map(summaryOf).filter((job) => words.every((word) => isFoundBy(word, job)));
}

export function pageOfJobs(
  all: readonly JobStatus[],
  { search, page: wanted }: JobSearch,
): JobPage<JobSummary> {
  const matching = findJobs(all, search);
  const page = Math.max(Math.min(wanted, Math.ceil(matching.length / JOBS_PER_PAGE)), 1);
  const jobs = matching.slice((page - 1) * JOBS_PER_PAGE, page * JOBS_PER_PAGE);
  return { jobs, page, matching: matching.length, total: all.length };
}

function isFoundBy(word: string, { status, triggers, troubleKinds }: JobSummary): boolean {
  const { name, description, enabled, running, methods = [] } = status;
  const text = [name, description, ...status.triggers, ...triggers, ...methods].join('\n');
  const states = [
    ...troubleKinds.flatMap((kind) => TROUBLE_LABELS[kind].toLowerCase().split(' ')),
    enabled === false ? 'disabled' : 'enabled',
    running > 0 ? 'running' : '',
  ];
  return (
    text.normalize().toLowerCase().includes(word) ||
    (word.length >= SHORTEST_STATE && states.some((state) => state.startsWith(word)))
  );
}
