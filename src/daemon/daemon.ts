import { isDeepStrictEqual } from 'node:util';
import { wallNow } from '../base/clock.js';
import { ClosedError, codeOf, InvalidArgumentError, messageOf } from '../base/errors.js';
import { explainLostCode, isLostToInstaller } from '../base/installation.js';
import { Serial } from '../base/serial.js';
import { warnOfUnknownOptions } from '../base/unknown-options.js';
import { BUILD, VERSION } from '../base/version.js';
import { serveControlSocket } from '../control/control-socket.js';
import { describeMissingAddon } from '../control/protocol/addon-words.js';
import type { Changes, DaemonStatus } from '../control/protocol/protocol.js';
import { SWEEP_MS } from '../engine/runs/history.js';
import { runAtDeadline, runEvery } from '../engine/time/timers.js';
import type { Config } from './config/config.js';
import { locateError, readConfig } from './config/read-config.js';
import { ownSupervisor, restartCommand } from './os/supervisor.js';
import { refuseIfReplaced, whyRestartNeeded } from './os/upgrade-notice.js';
import { findConfig } from './settings/find-config.js';
import { describeProblem, KeyError } from './settings/problems.js';
import { withoutSecrets } from './status/masked-config.js';
import { missingAddon } from './status/missing-addon.js';
import { type DaemonParts, wireDaemon } from './wiring.js';

export interface DaemonOptions {
  /** The config file. By default it is found as the command finds it. */
  readonly config?: string | undefined;
  /** Gets each line of the log, as JSON, besides the log file. */
  readonly onLog?: ((line: string) => void) | undefined;
  /** Whether the process ends when the daemon does. @internal */
  readonly ownsProcess?: boolean | undefined;
}

type Cleanup = () => unknown;

const STOPPED = {
  state: 'interrupted',
  reason: 'the daemon was stopped while it was running',
} as const;

/**
 * Runs the jobs of one config file, in this process. It installs no handler for SIGTERM or SIGHUP.
 *
 * @example
 * await using daemon = await Daemon.start({ config: 'loopd.yaml' });
 */
export class Daemon implements AsyncDisposable {
  /** Resolves when the daemon has stopped, whoever asked it to. */
  readonly stopped: Promise<void>;
  readonly #startedAt = wallNow();
  readonly #cleanups: Cleanup[] = [];
  #config: Config;
  /** Absent until the state folder has been opened. */
  #parts!: DaemonParts;
  /** Starting, reloading and stopping take their turn. */
  readonly #steps = new Serial();
  #beginStopping = () => {};
  #stopping = false;
  #reloadError: string | undefined;
  #restartNeeded: string | undefined;

  private constructor(config: Config) {
    this.#config = config;
    this.stopped = new Promise<void>((resolve) => {
      this.#beginStopping = resolve;
    }).then(() => this.#steps.run(() => this.#shutDown()));
  }

  /** Resolves once every trigger is armed. */
  static async start(options: DaemonOptions = {}): Promise<Daemon> {
    warnOfUnknownOptions('Daemon.start', options, {
      config: true,
      onLog: true,
      ownsProcess: 'hidden',
    });
    const daemon = new Daemon(await readConfig(findConfig(options.config)));
    try {
      await daemon.#steps.run(() => daemon.#open(options));
    } catch (error) {
      await daemon.stop();
      throw await locateError(daemon.#config.file, error);
    }
    return daemon;
  }

  /** Reads the config again. If anything is wrong with it, the old one keeps running. */
  reload(): Promise<Changes> {
    return this.#steps.run(async () => {
      if (this.#stopping) throw new ClosedError('The daemon is stopping');
      try {
        refuseIfReplaced();
        // The files can be replaced while it is read, too.
        const next = await readConfig(this.#config.file).finally(refuseIfReplaced);
        const changes = await this.#reconfigure(next);
        this.#reloadError = undefined;
        this.#logWarnings();
        this.#parts.log.logger.info(changes, `reloaded ${this.#config.file}`);
        return changes;
      } catch (cause) {
        const error = await this.#explainRefusal(cause);
        this.#reloadError = withoutSecrets(messageOf(error), this.#config.variables);
        this.#parts.log.logger.error(
          `the reload was refused, and the old config keeps running: ${messageOf(error)}`,
        );
        throw error;
      }
    });
  }

  /**
   * Disarms the triggers and waits for running jobs, for `shutdownTimeout` or, with `now`, not at
   * all.
   */
  stop({ now = false } = {}): Promise<void> {
    this.#stopping = true;
    this.#beginStopping();
    if (now) {
      this.#config = { ...this.#config, shutdownTimeout: 0 };
      this.#parts?.engine.executor.abortAll(STOPPED);
    }
    return this.stopped;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  async #open({ onLog, ownsProcess = false }: DaemonOptions): Promise<void> {
    const { file, jobs } = this.#config;
    const atStop = (cleanup: Cleanup) => this.#cleanups.push(cleanup);
    this.#parts = await wireDaemon(this.#config, { onLog, ownsProcess, atStop });
    const { engine, log } = this.#parts;
    await this.#applyJobs(this.#config);
    await engine.redis?.announce(this.#config.digest);
    await this.#listen(ownsProcess);

    const sweeper = runEvery(SWEEP_MS, () => this.#sweep());
    atStop(() => sweeper.cancel());
    void this.#sweep();
    this.#logWarnings();
    this.#logMissingAddon();
    log.logger.info(
      { pid: process.pid, version: VERSION },
      `started with ${jobs.length} ${jobs.length === 1 ? 'job' : 'jobs'} from ${file}`,
    );
  }

  async #listen(exits: boolean): Promise<void> {
    const { engine, log, reports, served, jobs, readOutput } = this.#parts;
    ownSupervisor(); // Its ancestors tell, and may have changed by the first status.
    const socket = await serveControlSocket({
      ...{ engine, reports, jobs: served, stateDir: this.#config.stateDir, logLines: log.written },
      about: { logFile: this.#config.log.file, hasFleet: engine.redis !== undefined },
      facts: () => this.#facts(),
      checkChange: (change) => jobs.handlers.checkChange(change),
      readOutput,
      status: () => this.#status(),
      reload: () => this.reload(),
      stop: async () => {
        void this.stop();
        return { pid: process.pid, exits };
      },
    });
    this.#cleanups.push(socket.stopListening);
    this.#cleanups.unshift(socket.hangUp);
  }

  async #reconfigure(next: Config): Promise<Changes> {
    const fixed = ({ stateDir, queue, metrics, log }: Config) => ({
      stateDir,
      queue,
      metrics,
      'log.file': log.file,
    });
    for (const [key, value] of Object.entries(fixed(next))) {
      if (isDeepStrictEqual(value, fixed(this.#config)[key as 'queue'])) continue;
      const why = `This cannot change while the daemon runs. Use "${restartCommand()}"`;
      throw new KeyError(key.split('.'), new InvalidArgumentError(why));
    }
    const changes = await this.#applyJobs(next);
    this.#config = next;
    this.#parts.log.configure(next.log);
    await this.#parts.engine.redis?.announce(next.digest);
    return changes;
  }

  #applyJobs(config: Config): Promise<Changes> {
    return this.#parts.jobs.apply(config, () => {
      this.#parts.heartbeats.configure(config.jobs, config.proxy);
      this.#parts.alarms.configure();
    });
  }

  #logWarnings(): void {
    for (const warning of this.#config.warnings)
      this.#parts.log.logger.warn(describeProblem(warning));
  }

  #logMissingAddon(): void {
    const missing = missingAddon(this.#config);
    if (!missing) return;
    // Whoever has switched it off, or is not on Linux, has nothing to mend.
    const isExpected = process.platform !== 'linux' || Number(process.env.LOOPD_NO_NATIVE) > 0;
    const level = isExpected || missing.costs.length === 0 ? 'info' : 'warn';
    const lines = describeMissingAddon(missing).map((line) => line.trim());
    this.#parts.log.logger[level](lines.join('. '));
  }

  async #explainRefusal(cause: unknown): Promise<unknown> {
    const inner = cause instanceof KeyError ? cause.cause : cause;
    if (isLostToInstaller(inner)) return explainLostCode(inner);
    return locateError(this.#config.file, cause);
  }

  /** The log hears of it once. No timer looks for it, since that would wake an idle daemon. */
  #noticeUpgrade(): string | undefined {
    const why = whyRestartNeeded();
    if (why && why !== this.#restartNeeded) this.#parts.log.logger.warn(why);
    this.#restartNeeded = why;
    return why;
  }

  async #shutDown(): Promise<void> {
    if (this.#parts) {
      const { engine, log } = this.#parts;
      const { executor } = engine;
      const drained = engine.drain();
      const timer = runAtDeadline(this.#config.shutdownTimeout, () => executor.abortAll(STOPPED));
      log.logger.info(
        executor.running > 0 ? `stopping, once ${executor.running} running have ended` : 'stopping',
      );
      await this.#parts.jobs.disarm();
      await drained;
      timer.cancel();
    }
    for (const cleanup of this.#cleanups.reverse()) await cleanup();
  }

  async #status(): Promise<DaemonStatus> {
    const { file, stateDir, log } = this.#config;
    const jobs = await this.#parts.reports.jobStatuses();
    return {
      pid: process.pid,
      version: VERSION,
      build: BUILD,
      restartNeeded: this.#noticeUpgrade(),
      missingAddon: missingAddon(this.#config),
      config: file,
      stateDir,
      logFile: log.file,
      startedAt: this.#startedAt,
      stopping: this.#stopping,
      heapUsed: process.memoryUsage().heapUsed,
      reloadError: this.#reloadError,
      supervisor: ownSupervisor(),
      ...this.#parts.engine.redis?.status(),
      jobs,
    };
  }

  #facts(): string {
    const facts = [
      this.#config.digest,
      this.#reloadError,
      this.#noticeUpgrade(),
      this.#stopping,
      this.#parts.engine.redis?.status(),
    ];
    return JSON.stringify(facts, (key, value) => (key === 'heardAt' ? undefined : value));
  }

  async #sweep(): Promise<void> {
    this.#noticeUpgrade();
    try {
      const { engine, jobs, reports } = this.#parts;
      await engine.sweep();
      for (const job of jobs.all) if (!this.#stopping) await job.sweep();
      await jobs.output.sweep(reports.jobNames(), (job, ids) => engine.findGone(job, ids));
    } catch (error) {
      if (!this.#stopping && codeOf(error) !== 'REDIS_AWAY')
        this.#parts.log.trouble(`cannot prune: ${messageOf(error)}`);
    }
  }
}
