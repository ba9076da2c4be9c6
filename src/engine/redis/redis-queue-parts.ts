import type { HandoverTable } from '../local/handover-table.js';
import type { LocalParts } from '../local/local-parts.js';
import type { LocalQueue } from '../local/local-queue.js';
import type { JobSettings } from '../runs/job-settings.js';
import type { RuleSlot, RunGate } from '../runs/run-gate.js';

export interface RedisQueueParts extends LocalParts {
  readonly handovers: HandoverTable;
  readonly local: Pick<LocalQueue, 'outbound' | 'setPaused' | 'maxQueued'>;
}

export interface ServedJob {
  readonly job: JobSettings;
  readonly gate: RunGate;
  /** For a job whose slots are subject to rules. */
  readonly ruleSlot?: RuleSlot | undefined;
}

/** The config's jobs, by name. Even one that has left the fleet may have runs there. */
export type ServedJobs = ReadonlyMap<string, ServedJob>;
