// The daemon's jobs and durable handlers, as the control socket sees them.

import { wallNow } from '../../base/clock.js';
import type { JobStatus } from '../../control/protocol/report-types.js';
import type { Run } from '../../control/protocol/trigger-event.js';
import { type ServedJob, type ServedJobs, servedClass } from '../../control/reports/served-jobs.js';
import type { OverdueAlarms } from '../alerts/overdue-alarms.js';
import { slotEvents } from '../jobs/backfill.js';
import type { HandlerSet } from '../jobs/handler-set.js';
import type { Job } from '../jobs/job.js';
import type { JobConfig } from '../jobs/job-config.js';
import type { JobSet } from '../jobs/job-set.js';
import { sourceOf } from '../runs/event-source.js';
import type { Variables } from '../settings/expand-variables.js';
import { describeTrigger, triggerInWords, triggerKindOf } from '../triggers/trigger-kinds.js';
import { maskedConfig, secretsIn } from './masked-config.js';

type Words = Pick<JobStatus, 'triggers' | 'triggersInWords' | 'secretParts'>;

/** @param folder That of the config. */
export function servedJobs(
  jobs: JobSet,
  handlers: HandlerSet,
  alarms: OverdueAlarms,
  folder: string,
): ServedJobs {
  const words = new WeakMap<JobConfig, Words>();
  const wordsOf = (config: JobConfig) => {
    const known = words.get(config) ?? describeJob(config, folder, jobs.variables);
    words.set(config, known);
    return known;
  };
  const servedJob = (job: Job): ServedJob => ({
    settings: job.config,
    get nextTime() {
      return job.nextTime;
    },
    status: () =>
      Object.assign(
        { ...wordsOf(job.config), overdue: alarms.isOverdue(job.name) },
        { description: job.config.description, enabled: job.config.enabled },
        ...job.parts.all.map((part) => part.status()),
      ),
    shownConfig: () => maskedConfig(job.config, jobs.variables),
    slots: (delayed, until, most) => slotsOf(job, delayed, until, most),
    isShared: ({ event }) => job.config.fleetWide.includes(sourceOf(event)),
    post: (event, posted) => job.post(event, posted),
    async backfill(from, to, isDryRun) {
      const events = await slotEvents(job.config, from, to);
      // A reload may have come in between.
      const runs = isDryRun ? [] : await jobs.get(job.name).backfill(events);
      return events.map(({ time }, i) => ({ time, run: runs[i]?.id }));
    },
  });
  return {
    names: () => [...jobs.all, ...handlers.all].map(({ name }) => name),
    refresh: () => alarms.refresh(),
    find(name) {
      const job = jobs.find(name);
      if (job) return servedJob(job);
      const handler = handlers.find(name);
      if (!handler) return undefined;
      // The arguments of its constructor may be secrets.
      const { module, threads, onFailure } = handler.config;
      return servedClass(handler.settings, {
        action: { kind: 'class', module, threads },
        onFailure,
      });
    },
  };
}

function describeJob(config: JobConfig, folder: string, variables: Variables): Words {
  const triggers = config.triggers.map(describeTrigger);
  const triggersInWords = config.triggers.map((each) => triggerInWords(each, folder));
  const text = [...triggers, ...triggersInWords, config.description].join('\n');
  const secretParts = secretsIn(text, config, variables);
  return { triggers, triggersInWords, ...(secretParts.length > 0 && { secretParts }) };
}

/**
 * A kind tells the times that it would have if it began now, so they are moved to begin with the one
 * that is really next. In a fleet, that is a delayed run.
 */
function slotsOf(job: Job, delayed: readonly Run[], until: number, most: number): number[] {
  const now = wallNow();
  return job.config.triggers.flatMap((config) => {
    const kind = triggerKindOf(config);
    const armed = job.triggers.get(JSON.stringify(config));
    const { repeat } = kind.schedule?.(config) ?? {};
    const interval = repeat && 'ms' in repeat ? Math.round(repeat.ms) : undefined;
    const waiting = delayed.find(
      ({ event, attempt, every }) => event.type === kind.key && attempt === 0 && every === interval,
    );
    const isByCalendar = repeat && 'expression' in repeat;
    const next = armed ? armed.next?.() : waiting?.at;
    if (next === undefined) return [];
    // How many of its times are left is not known here.
    if (!repeat || ('times' in repeat && repeat.times)) return [next];
    const slots: number[] = [];
    let shift = isByCalendar ? 0 : undefined;
    for (const time of kind.times?.(config, now) ?? []) {
      shift ??= next - time;
      if (time + shift > until || slots.push(time + shift) > most) break;
    }
    return slots;
  });
}
