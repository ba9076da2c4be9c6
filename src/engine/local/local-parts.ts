import type { AttemptTable } from '../runs/attempt-table.js';
import type { EngineLog } from '../runs/engine-log.js';
import type { Executor } from '../runs/executor.js';
import type { History } from '../runs/history.js';
import type { Receipts } from '../runs/receipts.js';
import type { RunTable } from '../runs/run-table.js';
import type { Database } from '../store/database.js';

/** What both queues work with on this machine. */
export interface LocalParts {
  readonly database: Database;
  readonly runs: RunTable;
  readonly attempts: AttemptTable;
  readonly receipts: Receipts;
  readonly history: History;
  readonly executor: Executor;
  readonly log: EngineLog;
}
