// Which of the matching runs a retry, a cancel or a purge of a selection may touch.

import {
  ENDED_STATES,
  hasEnded,
  RUN_STATES,
  type RunState,
  WAITING_STATES,
} from '../engine/runs/run.js';
import type { BulkVerb } from '../engine/runs/run-selection.js';
import type { BulkResult } from './protocol/selector-types.js';
import type { Run } from './protocol/trigger-event.js';
import type { ServedJobs } from './reports/served-jobs.js';

interface BulkRules {
  /** For a selector that names no state. */
  readonly usualStates: readonly RunState[];
  readonly allowedStates: readonly RunState[];
  whyLeave(run: Run, jobs: ServedJobs): keyof BulkResult['left'] | undefined;
}

const UNENDED_STATES = [...WAITING_STATES, 'running'] as const;
const SLOT_TYPES = ['cron', 'every', 'at'];

/** A fleet keeps a coming slot as a delayed run. A repeat's next occurrence comes only of this one's start. */
function isScheduled(run: Run): boolean {
  if (run.attempt > 0 || hasEnded(run)) return false;
  return Boolean(run.repeat) || (run.state === 'delayed' && SLOT_TYPES.includes(run.event.type));
}

export const BULK_RULES: Record<BulkVerb, BulkRules> = {
  retry: {
    usualStates: ['failed'],
    allowedStates: [...ENDED_STATES, 'delayed'],
    whyLeave(run, jobs) {
      if (isScheduled(run)) return 'scheduled';
      if (!jobs.find(run.job)) return 'jobRemoved';
      return run.event.payloadCut ? 'payloadCut' : undefined;
    },
  },
  cancel: {
    usualStates: UNENDED_STATES,
    allowedStates: UNENDED_STATES,
    whyLeave: (run) => (isScheduled(run) ? 'scheduled' : undefined),
  },
  purge: {
    usualStates: RUN_STATES,
    allowedStates: RUN_STATES,
    whyLeave: (run) => (hasEnded(run) ? undefined : 'notEnded'),
  },
};
