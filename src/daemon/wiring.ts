// Builds a daemon's parts, and gives each what it uses.

import { readlinkSync } from 'node:fs';
import { messageOf } from '../base/errors.js';
import { HandoverTable } from '../engine/local/handover-table.js';
import { LocalQueue } from '../engine/local/local-queue.js';
import type { RedisQueue } from '../engine/redis/redis-queue.js';
import { AttemptTable } from '../engine/runs/attempt-table.js';
import { Executor } from '../engine/runs/executor.js';
import { History } from '../engine/runs/history.js';
import { RunTable } from '../engine/runs/run-table.js';
import { closeStore, openStore } from '../engine/store/stored-format.js';
import { stopPollingDates } from '../engine/time/date-timer.js';
import { onTimerError } from '../engine/time/timers.js';
import { actionKindOf } from './actions/action-kinds.js';
import { Heartbeats } from './alerts/heartbeats.js';
import { OverdueAlarms } from './alerts/overdue-alarms.js';
import type { Config } from './config/config.js';
import { Intake } from './jobs/intake.js';
import { Job } from './jobs/job.js';
import { JobSet } from './jobs/job-set.js';
import { DaemonLog } from './log/daemon-log.js';
import { endLeftovers } from './runs/leftovers.js';
import { logAttemptEnded } from './runs/run-log.js';
import { KeyError } from './settings/problems.js';
import { claimStateFolder } from './state/claim.js';
import { Reports } from './status/reports.js';

export interface WiringOptions {
  readonly onLog?: ((line: string) => void) | undefined;
  readonly ownsProcess?: boolean | undefined;
  /** Called as each thing is opened, so that a start which fails halfway can be undone. */
  atStop(cleanup: () => unknown): void;
}

export type DaemonParts = Awaited<ReturnType<typeof wireDaemon>>;

/** Claims the state folder and opens all that the jobs need. It starts no job. */
export async function wireDaemon(config: Config, { onLog, ownsProcess, atStop }: WiringOptions) {
  const { stateDir, file } = config;
  atStop(await claimStateFolder(stateDir, file));
  const log = new DaemonLog(config.log, onLog);
  atStop(() => log.close());
  atStop(onTimerError((err) => log.logger.error({ err }, `a timer failed: ${messageOf(err)}`)));
  if (ownsProcess) {
    // In the background, standard error goes nowhere.
    process.on('uncaughtExceptionMonitor', (err) => log.logger.fatal({ err }, 'crashed'));
    atStop(stopPollingDates());
  }

  const database = await openStore(stateDir);
  atStop(() => closeStore(stateDir, database));
  const runs = new RunTable(database);
  const attempts = new AttemptTable(database);
  const history = new History(database, runs, config.history);
  history.ended.connect((run) => logAttemptEnded(log.logger, run));
  const executor = new Executor(log.logger, attempts, config.maxRunning);
  atStop(() => executor.close());

  const leftovers = await endLeftovers(database, attempts, (name) => {
    const action = config.jobs.find((job) => job.name === name)?.action;
    return action && actionKindOf(action).leftovers?.(action);
  });
  if (leftovers > 0)
    log.logger.warn(`ended ${leftovers} commands that the last daemon left running`);

  const heartbeats = new Heartbeats({ executor, history, log });
  // Runs still end while the queues close, so this closes after them.
  atStop(() => heartbeats.close());

  const forQueues = { database, runs, attempts, history, executor, log };
  const handovers = config.queue && new HandoverTable(database);
  const local = new LocalQueue({ ...forQueues, handovers }, config.maxQueued);
  let redis: RedisQueue | undefined;
  if (config.queue && handovers) {
    const { RedisQueue } = await import('../engine/redis/redis-queue.js');
    redis = await RedisQueue.open(config.queue, stateDir, { ...forQueues, handovers, local });
    atStop(() => redis?.close());
  }
  const queues = redis ? ([local, redis] as const) : ([local] as const);

  const intake = new Intake({ runs, history, executor, queue: local });
  const jobs = new JobSet({
    executor,
    history,
    queues,
    log,
    ownPaths: [stateDir, config.log.file, ...redirectedOutput()],
    newJob: (job) => new Job(job, { database, intake, log, runs, executor, queue: local }),
  });
  const alarms = new OverdueAlarms(history, { database, runs, jobs, log, fleet: redis?.successes });
  atStop(() => alarms.close());
  const reports = new Reports({ runs, jobs, queues, handovers, executor, alarms });
  if (config.metrics) {
    const { serveMetrics } = await import('./status/metrics.js');
    atStop(await serveMetrics(config.metrics, history, reports).catch(KeyError.at(['metrics'])));
  }
  return {
    log,
    runs,
    history,
    executor,
    local,
    redis,
    handovers,
    queues,
    jobs,
    heartbeats,
    alarms,
    reports,
  };
}

/** The files that this process's own output goes to, where the system tells. */
function redirectedOutput(): string[] {
  try {
    return [1, 2]
      .map((fd) => readlinkSync(`/proc/self/fd/${fd}`))
      .filter((path) => path.startsWith('/'));
  } catch {
    return [];
  }
}
