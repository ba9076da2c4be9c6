import { threadClock, wallNow } from '../../base/clock.js';
import { codeOf, messageOf, UnsupportedError } from '../../base/errors.js';
import { printError } from '../../base/print-error.js';
import { BUILD, VERSION } from '../../base/version.js';
import { serveControlSocket } from '../../control/control-socket.js';
import { Reports } from '../../control/reports/reports.js';
import { servedClass } from '../../control/reports/served-jobs.js';
import { Engine } from '../../engine/engine.js';
import { describeFleet, type RedisConfig } from '../../engine/redis/redis-config.js';
import { DEFAULT_RETENTION, SWEEP_MS } from '../../engine/runs/history.js';
import { digest } from '../../engine/store/digest.js';
import { warningOfRemote } from '../../engine/store/remote-folder.js';
import { lockStateFolder } from '../../engine/store/state-lock.js';
import { checkStateFolder, closeStore, openStore } from '../../engine/store/stored-format.js';
import { runEvery } from '../../engine/time/timers.js';
import { type DirectMail, ownMail } from '../mail/mail.js';
import type { ClassPerformer } from '../running/class-performer.js';
import { consoleLog } from './console-log.js';
import { isDoneWithin } from './real-time.js';

const STOPPED = {
  state: 'interrupted',
  reason: 'its looper was closed while it was running',
} as const;
/** How long an event that a close has aborted gets to stop. */
const LAST_GRACE_MS = 1000;

/** Loopers that share a folder must agree in this, since any of them may come to have it. */
export function roleOf(classes: readonly unknown[], redis: RedisConfig | undefined): string {
  if (!redis) return 'does not use Redis';
  return `${classes.length > 0 ? 'runs events from' : 'only sends to'} ${describeFleet(redis)}`;
}

/** An engine in a program, with the state folder and its control socket. */
export class Owner {
  mail!: DirectMail;
  readonly #cleanups: (() => unknown)[] = [];
  readonly #startedAt = wallNow();
  #engine: Engine | undefined;
  #isClosing = false;

  /** Rejects with ALREADY_RUNNING if another has the folder. */
  static async open(
    stateDir: string,
    classes: readonly ClassPerformer[],
    redis: RedisConfig | undefined,
  ): Promise<Owner> {
    const owner = new Owner();
    try {
      await owner.#open(stateDir, classes, redis);
      return owner;
    } catch (error) {
      await owner.close(0);
      throw error;
    }
  }

  /** Starts no more events. Those that are still running after `ms` are aborted, and run again later. */
  async close(ms: number): Promise<void> {
    this.#isClosing = true;
    if (this.#engine) {
      const { executor } = this.#engine;
      const drained = this.#engine.drain();
      if (!(await isDoneWithin(ms, drained))) executor.abortAll(STOPPED);
      if (!(await isDoneWithin(LAST_GRACE_MS, drained)))
        for (const { run } of executor.runs) executor.kill(run);
      await drained;
    }
    for (const cleanup of this.#cleanups.reverse()) await cleanup();
  }

  async #open(
    stateDir: string,
    classes: readonly ClassPerformer[],
    redis: RedisConfig | undefined,
  ): Promise<void> {
    const atClose = (cleanup: () => unknown) => this.#cleanups.push(cleanup);
    // The lock comes first, since reading a store that another is opening can go wrong.
    atClose(await lockStateFolder(stateDir));
    await checkStateFolder(stateDir);
    const database = await openStore(stateDir);
    atClose(() => closeStore(stateDir, database));
    const log = consoleLog(stateDir);
    const warning = warningOfRemote(stateDir);
    if (warning) process.emitWarning(warning, { type: 'LoopdWarning', code: 'LOOPD_REMOTE_STATE' });
    const engine = new Engine(database, log, DEFAULT_RETENTION);
    const jobs = classes.map(({ settings }) => settings);
    this.#engine = engine;
    atClose(async () => {
      await engine.close();
      const left = engine.redis?.instances.spooled;
      if (!left) return;
      const posts = left === 1 ? '1 post waits' : `${left} posts wait`;
      printError(stateDir, `${posts} here for Redis, until this folder is opened again`);
    });
    if (redis) await engine.joinFleet(redis, stateDir);
    const names = jobs.map(({ name }) => name);
    engine.keyHome.check(names, () => undefined, stateDir);
    await this.#listen(stateDir, engine, classes, roleOf(classes, redis));

    const unbounded = { limits: {}, maxRunning: Infinity, maxQueued: Infinity };
    engine.configure({ jobs, history: DEFAULT_RETENTION, ...unbounded });
    for (const performer of classes) {
      engine.executor.performers.install(performer.settings.name, performer);
      engine.serve(performer.settings);
    }
    await engine.redis?.announce(digest(JSON.stringify(jobs)));
    this.mail = ownMail(engine.instances, names);

    const isWriting = () => database.isBusy;
    threadClock.workers.add(isWriting);
    atClose(() => threadClock.workers.delete(isWriting));
    const sweep = () =>
      engine
        .sweep()
        .catch(
          (error) =>
            codeOf(error) === 'NOT_RUNNING' || log.trouble(`cannot prune: ${messageOf(error)}`),
        );
    const sweeper = runEvery(SWEEP_MS, sweep);
    atClose(() => sweeper.cancel());
    void sweep();
  }

  async #listen(
    stateDir: string,
    engine: Engine,
    classes: readonly ClassPerformer[],
    role: string,
  ) {
    const served = new Map(classes.map(({ settings }) => [settings.name, servedClass(settings)]));
    const jobs = {
      names: () => [...served.keys()],
      find: (name: string) => served.get(name.normalize()),
    };
    const reports = new Reports(engine, jobs);
    const refuse = (verb: string) => async () => {
      throw new UnsupportedError(
        `${stateDir} belongs to a program, process ${process.pid}. ${verb} that instead`,
      );
    };
    const socket = await serveControlSocket({
      ...{ engine, reports, jobs, stateDir, logLines: undefined },
      about: { logFile: '', hasFleet: engine.redis !== undefined },
      facts: () => `${this.#isClosing}`,
      // The sender has checked it against its own classes, which in a deploy are the newer ones.
      checkChange() {},
      reload: refuse('Restart'),
      stop: refuse('Stop'),
      status: async () =>
        ({
          ...{ pid: process.pid, isEmbedded: true, role, config: '', stateDir, logFile: '' },
          version: VERSION,
          build: BUILD,
          startedAt: this.#startedAt,
          stopping: this.#isClosing,
          heapUsed: process.memoryUsage().heapUsed,
          supervisor: null,
          jobs: await reports.jobStatuses(),
          ...engine.redis?.status(),
        }) as const,
    });
    this.#cleanups.splice(-1, 0, socket.stopListening);
    this.#cleanups.unshift(socket.hangUp);
  }
}
