import type { DaemonLog } from '../../daemon/log/daemon-log.js';
import type { HandoverTable } from '../local/handover-table.js';
import type { LocalQueue } from '../local/local-queue.js';
import type { AttemptTable } from '../runs/attempt-table.js';
import type { Executor } from '../runs/executor.js';
import type { History } from '../runs/history.js';
import type { JobSettings } from '../runs/job-settings.js';
import type { RunGate } from '../runs/run-gate.js';
import type { RunTable } from '../runs/run-table.js';
import type { Database } from '../store/database.js';

export interface RedisQueueParts {
  readonly database: Database;
  readonly runs: RunTable;
  readonly attempts: AttemptTable;
  readonly handovers: HandoverTable;
  readonly history: History;
  readonly executor: Executor;
  readonly local: Pick<LocalQueue, 'outbound' | 'setPaused'>;
  readonly log: DaemonLog;
}

export interface ServedJob {
  readonly job: JobSettings;
  readonly gate: RunGate;
}

/** The config's jobs, by name. Even one that has left the fleet may have runs there. */
export type ServedJobs = ReadonlyMap<string, ServedJob>;
