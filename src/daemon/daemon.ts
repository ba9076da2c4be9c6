import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { basename, dirname, join } from 'node:path';
import { type Logger, pino } from 'pino';
import { ChokidarBackend } from '../fs/backends/chokidar-backend.js';
import { FsEvent } from '../fs/fs-event.js';
import { EventHandler, WorkerLooper } from '../index.js';
import { messageOf } from '../looper/errors.js';
import { ProcessGroup } from './actions/process-group.js';
import { loadConfig } from './config/load-config.js';
import { fillPlaceholders } from './config/placeholders.js';
import type { Config, JobConfig } from './config/schema.js';
import { ControlServer } from './control/server.js';
import { LogFile } from './log/log-file.js';
import { MemoryQueue } from './queue/memory-queue.js';
import type { JobEvent, RunQueue } from './queue/run-queue.js';
import { statePaths } from './state/state-folder.js';
import { lockStateFolder } from './state/state-lock.js';

/** Runs the jobs of one config. */
export class Daemon {
  readonly #config: Config;
  readonly #log: Logger;
  readonly #queue: RunQueue = new MemoryQueue();
  readonly #timers = new EventHandler();
  readonly #triggers: { close(): unknown }[] = [this.#timers];
  readonly #resources: { close(): unknown }[] = [];
  #stopped: Promise<void> | undefined;

  private constructor(config: Config, echo: (line: string) => void) {
    this.#config = config;
    const file = new LogFile(statePaths(config.stateDir).log, { size: 1e7, keep: 5 });
    this.#log = pino({}, { write: (line) => [file.write(line), echo(line)] });
  }

  static async start(file: string, echo: (line: string) => void): Promise<Daemon> {
    const config = loadConfig(file);
    const unlock = await lockStateFolder(config.stateDir);
    const daemon = new Daemon(config, echo);
    const server = new ControlServer(statePaths(config.stateDir).socket, async (command) => {
      if (command === 'stop') void daemon.stop();
      const jobs = Object.keys(config.jobs).map((name) => ({
        name,
        queued: daemon.#queue.waiting(name),
      }));
      return { pid: process.pid, jobs };
    });
    for (const [name, job] of Object.entries(config.jobs)) await daemon.#arm(name, job);
    daemon.#resources.push(server, { close: unlock });
    await server.listen();
    return daemon;
  }

  stop(): Promise<void> {
    this.#stopped ??= (async () => {
      for (const trigger of this.#triggers) await trigger.close();
      await this.#queue.close(this.#config.shutdownTimeout);
      for (const resource of this.#resources) await resource.close();
    })();
    return this.#stopped;
  }

  async #arm(job: string, config: JobConfig): Promise<void> {
    const log = this.#log.child({ job });
    const act = await this.#action(config, log);
    this.#queue.serve(job, (event) =>
      act(event).then(
        (result) => log.info(`succeeded: ${JSON.stringify(result)}`),
        (error) => log.error(`failed: ${messageOf(error)}`),
      ),
    );
    const fire = (type: string, path?: string) => this.#queue.add({ job, type, path });
    for (const ms of config.after) this.#timers.postDelayedEvent(ms, () => fire('after'));
    for (const ms of config.every) {
      this.#timers.postDelayedEvent(ms, () =>
        this.#timers.postRepeatedEvent(Infinity, ms, () => fire('every')),
      );
    }
    const mask = FsEvent.CLOSE_WRITE | FsEvent.MOVED_TO;
    for (const path of config.watch.flatMap((watch) => watch.path)) {
      const spec = { path, mask, recursive: true, settleMs: 500, ignore: undefined };
      const watch = await new ChokidarBackend('chokidar').watch(spec, {
        event: (got, dir, name) => got & mask && fire('written', join(dir, name)),
        warning: (error) => log.warn(error.message),
      });
      this.#triggers.push(watch);
      log.info(`watching ${path}`);
    }
  }

  async #action(
    { run = [], handler }: JobConfig,
    log: Logger,
  ): Promise<(event: JobEvent) => Promise<unknown>> {
    if (handler) {
      const looper = new WorkerLooper({ restart: true });
      this.#resources.push({ close: () => looper.close({ timeout: 0 }) });
      const ref = await looper.spawn(handler);
      return (event) => ref.call(handler.method, event);
    }
    return async ({ job, type, path = '' }) => {
      const values = {
        path,
        paths: path,
        dir: dirname(path),
        name: basename(path),
        event: type,
        payload: '',
      };
      const [program = '', ...args] =
        typeof run === 'string'
          ? ['/bin/sh', '-c', run]
          : run.map((each) => fillPlaceholders(each, (name) => values[name]));
      const env = { ...process.env, LOOPD_JOB: job, LOOPD_EVENT: type, LOOPD_PATH: path };
      const child = spawn(program, args, { cwd: dirname(this.#config.file), env, detached: true });
      for (const stream of [child.stdout, child.stderr])
        stream.on('data', (text) => log.info(`${text}`));
      const [code] = await once(child, 'close');
      await new ProcessGroup(child.pid as number).ended();
      if (code !== 0) throw new Error(`exit code ${code}`);
      return code;
    };
  }
}
