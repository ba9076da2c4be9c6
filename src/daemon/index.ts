import { defineUnshareable } from '../base/unshareable.js';
import { Client } from './control/client.js';
import { Daemon } from './daemon.js';

export type { FleetDaemon } from '../engine/redis/fleet-status.js';
export type { EarlierAttempt, RunState } from '../engine/runs/run.js';
export { Client, type ClientOptions } from './control/client.js';
export type { NoticeStream } from './control/notice-stream.js';
export type { Notice, SubscribeOptions } from './control/notices.js';
export type { DaemonStatus, HistoryQuery, JobDetails, PostOptions } from './control/protocol.js';
export { Daemon, type DaemonOptions } from './daemon.js';
export type { Supervisor } from './os/supervisor.js';
export type { JobEvent } from './runs/action.js';
export type { ListedRun, Run, TriggerEvent } from './runs/trigger-event.js';
export { ConfigError, type ConfigProblem } from './settings/problems.js';
export type { JobOutline, JobStatus, OutlineQuery, RunOutline } from './status/report-types.js';

defineUnshareable(
  { Client, Daemon },
  'Pass the path of the config instead, and connect a Client on that thread.',
);
