// What going without the addon costs one config. docs/platforms.md has the whole list.

import type { MissingAddon } from '../../control/protocol/protocol.js';
import { FsEvent } from '../../fs/index.js';
import { whyNoAddon } from '../../linux/index.js';
import type { ClassConfig, JobConfig } from '../jobs/job-config.js';
import { isEnabled } from '../jobs/job-config.js';
import type { TriggerConfig } from '../triggers/trigger-kind.js';
import type { WatchConfig } from '../triggers/watch/watch-config.js';
import { rawMask } from '../triggers/watch/watch-events.js';

interface Work {
  readonly jobs: readonly JobConfig[];
  readonly handlers: readonly ClassConfig[];
}

const { ATTRIB, OPEN, ACCESS, CLOSE_NOWRITE, MOVE_SELF } = FsEvent;
const ONLY_INOTIFY = ATTRIB | OPEN | ACCESS | CLOSE_NOWRITE | MOVE_SELF;
const NAMES_SHOWN = 3;

const armedTriggers = (job: JobConfig) => (isEnabled(job) ? job.triggers : []);

const hasWatch = (test: (watch: WatchConfig) => boolean) => (job: JobConfig) =>
  armedTriggers(job).some((trigger) => trigger.kind === 'watch' && test(trigger as WatchConfig));

const isRefused = ({ backend, events }: WatchConfig) =>
  backend === 'inotify' || (backend === 'auto' && (rawMask(events) & ONLY_INOTIFY) !== 0);

const isByDate = ({ kind }: TriggerConfig) => kind === 'cron' || kind === 'at';

function cost(names: readonly string[], text: string): string[] {
  if (names.length === 0) return [];
  const more = names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : '';
  return [`${names.slice(0, NAMES_SHOWN).join(', ')}${more}: ${text}`];
}

function costsOf({ jobs, handlers }: Work): string[] {
  const named = (test: (job: JobConfig) => boolean) => jobs.filter(test).map(({ name }) => name);
  return [
    ...cost(
      named(hasWatch(isRefused)),
      'its watch needs inotify, so the daemon will refuse this config',
    ),
    ...cost(
      named(hasWatch((watch) => !isRefused(watch) && watch.events.includes('written'))),
      'a file counts as written once it has been still for "settle", even if its writer has it open',
    ),
    ...cost(
      named(hasWatch((watch) => !isRefused(watch) && watch.backend === 'auto')),
      'quick changes to a file are merged, and a name that is not UTF-8 gets no event',
    ),
    ...cost(
      named(({ action }) => action.kind === 'run'),
      'a command cannot open /dev/stdout or /dev/stderr, and counts as a success if a real-time signal kills it',
    ),
    ...cost(
      [
        ...named(({ action }) => action.kind === 'handler' && 'module' in action),
        ...handlers.map(({ name }) => name),
      ],
      "a process that the handler starts inherits the store's descriptor",
    ),
    ...cost(
      named((job) => armedTriggers(job).some((trigger) => isByDate(trigger))),
      'the daemon wakes each second to look at the clock',
    ),
  ];
}

export function missingAddon(work: Work): MissingAddon | undefined {
  const why = whyNoAddon();
  return why === undefined ? undefined : { why, costs: costsOf(work) };
}
