// What is wrong only when the jobs of a config are seen together.

import { isInstanceConfig } from '../actions/handler/instance-action.js';
import {
  type ClassConfig,
  FOLLOW_UP_KEYS,
  type FollowUpKey,
  isEnabled,
  type JobConfig,
} from '../jobs/job-config.js';
import { triggerKindOf } from '../triggers/trigger-kinds.js';
import { checkMissingFiles } from './check-missing-files.js';
import type { ConfigDocument } from './document.js';

/** One job posts the next. */
interface Step {
  readonly from: string;
  readonly key: FollowUpKey;
  readonly previous: Step | undefined;
}

export function checkTogether(
  jobs: readonly JobConfig[],
  handlers: readonly ClassConfig[],
  document: ConfigDocument,
): void {
  checkCircles(
    jobs.map((job) => withFailuresOfHandler(job, handlers)),
    document,
  );
  for (const { name, action } of jobs) {
    const handler = handlerOf(action, handlers);
    if (handler?.onFailure.includes(name))
      document.report(
        ['handlers', handler.name, 'onFailure'],
        `Failures would go round for ever: ${name} posts to ${handler.name}. Break the circle`,
      );
  }
  checkAddresses(jobs.filter(isEnabled), document);
  checkMissingFiles(jobs, document);
}

function handlerOf(action: JobConfig['action'], handlers: readonly ClassConfig[]) {
  return handlers.find(({ name }) => isInstanceConfig(action) && name === action.name);
}

/** A failure of its run is one of its handler's event too. */
function withFailuresOfHandler(job: JobConfig, handlers: readonly ClassConfig[]): JobConfig {
  const handler = handlerOf(job.action, handlers);
  return handler ? { ...job, onFailure: [...job.onFailure, ...handler.onFailure] } : job;
}

function checkCircles(jobs: readonly JobConfig[], document: ConfigDocument): void {
  const byName = new Map(jobs.map((job) => [job.name, job]));
  for (const { name } of jobs) {
    const circle = shortestCircle(name, byName);
    if (!circle?.[0]) continue;
    const what = circle.every(({ key }) => key === 'onFailure') ? 'Failures' : 'Runs';
    const names = [...circle.map(({ from }) => from), name].join(', ');
    document.report(
      ['jobs', name, circle[0].key],
      `${what} would go round for ever: ${names}. Break the circle`,
    );
  }
}

/** The steps that lead from a job back to it. A job that names itself has been reported already. */
function shortestCircle(start: string, byName: ReadonlyMap<string, JobConfig>): Step[] | undefined {
  const reachedBy = new Map<string, Step | undefined>([[start, undefined]]);
  for (const [from, previous] of reachedBy) {
    for (const key of FOLLOW_UP_KEYS) {
      for (const to of byName.get(from)?.[key] ?? []) {
        const step = { from, key, previous };
        if (to === start && from !== start) return stepsUpTo(step);
        if (!reachedBy.has(to)) reachedBy.set(to, step);
      }
    }
  }
  return undefined;
}

function stepsUpTo(last: Step): Step[] {
  const steps: Step[] = [];
  for (let step: Step | undefined = last; step; step = step.previous) steps.push(step);
  return steps.reverse();
}

function checkAddresses(jobs: readonly JobConfig[], document: ConfigDocument): void {
  const listeners = new Map<string, string>();
  for (const { name, triggers } of jobs) {
    for (const trigger of triggers) {
      const address = triggerKindOf(trigger).address?.(trigger);
      if (address === undefined) continue;
      const other = listeners.get(`${trigger.kind} ${address}`);
      if (other)
        document.report(
          ['jobs', name, trigger.kind],
          `The job "${other}" listens there already. Choose another address`,
        );
      listeners.set(`${trigger.kind} ${address}`, name);
    }
  }
}
