import { defineUnshareable } from '../base/unshareable.js';
import { Client } from './client/client.js';
import { Daemon } from './daemon.js';

export type { NoticeStream } from '../control/notice-stream.js';
export type { Notice, SubscribeOptions } from '../control/protocol/notices.js';
export type { OutputPage } from '../control/protocol/output-types.js';
export type {
  BackfillOptions,
  DaemonStatus,
  HistoryQuery,
  JobDetails,
  KeyReport,
  PostOptions,
  Supervisor,
} from '../control/protocol/protocol.js';
export type {
  BackfilledSlot,
  JobOutline,
  JobStatus,
  OutlineQuery,
  RunOutline,
} from '../control/protocol/report-types.js';
export type { BulkProgress, BulkResult, RunSelector } from '../control/protocol/selector-types.js';
export type { ListedRun, Run, TriggerEvent } from '../control/protocol/trigger-event.js';
export type { FleetDaemon } from '../engine/redis/fleet-status.js';
export type { EarlierAttempt, RunState } from '../engine/runs/run.js';
export type { JobEvent } from './actions/handler/job-event.js';
export { Client, type ClientOptions } from './client/client.js';
export type { BulkOptions } from './client/selecting.js';
export { Daemon, type DaemonOptions } from './daemon.js';
export { ConfigError, type ConfigProblem } from './settings/problems.js';

defineUnshareable(
  { Client, Daemon },
  'Pass the path of the config instead, and connect a Client on that thread.',
);
