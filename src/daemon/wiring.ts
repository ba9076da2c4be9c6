// Builds a daemon's parts, and gives each what it uses.

import { readlinkSync } from 'node:fs';
import { dirname } from 'node:path';
import { messageOf } from '../base/errors.js';
import { Reports } from '../control/reports/reports.js';
import { Engine } from '../engine/engine.js';
import { closeStore, openStore } from '../engine/store/stored-format.js';
import { stopPollingDates } from '../engine/time/date-timer.js';
import { onTimerError } from '../engine/time/timers.js';
import { actionKindOf } from './actions/action-kinds.js';
import { removeExportFiles } from './actions/command/export-file.js';
import { Heartbeats } from './alerts/heartbeats.js';
import { OverdueAlarms } from './alerts/overdue-alarms.js';
import type { Config } from './config/config.js';
import { JobSet } from './jobs/job-set.js';
import { DaemonLog } from './log/daemon-log.js';
import { endLeftovers } from './runs/leftovers.js';
import { logRuns } from './runs/run-log.js';
import { KeyError } from './settings/problems.js';
import { claimStateFolder } from './state/claim.js';
import { outputReader } from './status/run-output.js';
import { servedJobs } from './status/served-jobs.js';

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
  const engine = new Engine(database, log, config.history);
  const { runs, attempts, history, executor } = engine;
  logRuns(engine, log.logger);

  const leftovers = await endLeftovers(database, attempts, (name) => {
    const action = config.jobs.find((job) => job.name === name)?.action;
    return action && actionKindOf(action).leftovers?.(action);
  });
  if (leftovers > 0)
    log.logger.warn(`ended ${leftovers} commands that the last daemon left running`);
  removeExportFiles(stateDir);

  const heartbeats = new Heartbeats({ executor, history, log });
  // Runs still end while the queues close, so this closes after them.
  atStop(() => heartbeats.close());
  atStop(() => engine.close());
  if (config.queue) await engine.joinFleet(config.queue, stateDir);

  const ownPaths = [stateDir, config.log.file, ...redirectedOutput()];
  const jobs = new JobSet(engine, log, ownPaths, stateDir);
  atStop(() => jobs.output.close());
  const readOutput = outputReader(engine, jobs.output);
  const fleet = engine.redis?.successes;
  const alarms = new OverdueAlarms(history, { database, runs, jobs, log, fleet });
  atStop(() => alarms.close());
  const served = servedJobs(jobs, jobs.handlers, alarms, dirname(file));
  const reports = new Reports(engine, served);
  if (config.metrics) {
    const { serveMetrics } = await import('./status/metrics.js');
    atStop(await serveMetrics(config.metrics, history, reports).catch(KeyError.at(['metrics'])));
  }
  return { log, engine, jobs, heartbeats, alarms, served, reports, readOutput };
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
