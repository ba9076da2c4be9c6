import { isDeepStrictEqual } from 'node:util';
import type { Changes } from '../../control/protocol/protocol.js';
import { noSuchMethod } from '../../durable/handler/address.js';
import { type Directory, noSuchHandler } from '../../durable/handler/directory.js';
import type { Engine } from '../../engine/engine.js';
import type { KeyChange } from '../../engine/runs/key-changes.js';
import { isInstanceConfig } from '../actions/handler/instance-action.js';
import type { DaemonLog } from '../log/daemon-log.js';
import { KeyError } from '../settings/problems.js';
import type { DurableClass } from './durable-class.js';
import type { ClassConfig, JobConfig } from './job-config.js';

/** The way to the next config's handlers, with all that can fail behind it. */
export interface HandlersPlan {
  readonly changes: Changes;
  /** Call it in the step in which the jobs change, once the engine is configured. */
  commit(): void;
  discard(): Promise<unknown>;
}

/** The durable handlers that are running. */
export class HandlerSet {
  readonly #engine: Engine;
  readonly #log: DaemonLog;
  #classes = new Map<string, DurableClass>();
  #directory: Directory = [];

  constructor(engine: Engine, log: DaemonLog) {
    this.#engine = engine;
    this.#log = log;
  }

  get all(): DurableClass[] {
    return [...this.#classes.values()];
  }

  find(name: string): DurableClass | undefined {
    return this.#classes.get(name.normalize());
  }

  /** Its sender may know a class only by its type, and cannot tell a slip. */
  checkChange(change: KeyChange): void {
    const { entry } = this.#classes.get(change.job) ?? {};
    if (!entry) throw noSuchHandler(change.job, [...this.#classes.keys()]);
    if (change.kind === 'post' && !entry.methods.includes(change.method))
      throw noSuchMethod(entry, change.method);
  }

  /** Loads each class whose settings or code have changed. One that has not keeps its threads. */
  async plan(configs: readonly ClassConfig[], jobs: readonly JobConfig[]): Promise<HandlersPlan> {
    const before = this.#classes;
    const next = new Map<string, DurableClass>();
    const loaded = () => [...next.values()].filter((each) => each !== before.get(each.name));
    const discard = () => Promise.all(loaded().map((each) => each.close()));
    try {
      for (const config of configs) next.set(config.name, await this.#keepOrLoad(config));
      for (const { name, action } of jobs) {
        const entry = isInstanceConfig(action) && next.get(action.name)?.entry;
        if (entry && !entry.methods.includes(action.method))
          throw new KeyError(
            ['jobs', name, 'handler', 'method'],
            noSuchMethod(entry, action.method),
          );
      }
    } catch (error) {
      await discard();
      throw error;
    }
    const isChanged = (config: ClassConfig) =>
      next.get(config.name) !== before.get(config.name) ||
      !isDeepStrictEqual(config, before.get(config.name)?.config);
    const names = configs.filter(isChanged).map(({ name }) => name);
    const changes = {
      added: names.filter((name) => !before.has(name)),
      changed: names.filter((name) => before.has(name)),
      removed: [...before.keys()].filter((name) => !next.has(name)),
    };
    const commit = () => {
      const engine = this.#engine;
      for (const config of configs) (next.get(config.name) as DurableClass).config = config;
      this.#classes = next;
      this.#directory = this.all.map(({ entry }) => entry);
      // A job may have taken the name over.
      for (const name of changes.removed.filter((each) => !jobs.some((job) => job.name === each))) {
        engine.retire(name);
        engine.executor.performers.install(name, undefined);
      }
      for (const each of loaded()) {
        engine.executor.performers.install(each.name, each);
        engine.serve(each.settings);
      }
    };
    return { changes, commit, discard };
  }

  async #keepOrLoad(config: ClassConfig): Promise<DurableClass> {
    const { name } = config;
    const old = this.#classes.get(name);
    const isSame =
      old && isDeepStrictEqual({ ...old.config, onFailure: [] }, { ...config, onFailure: [] });
    if (isSame && !(await old.hasChanged())) return old;
    // A daemon that has no handlers loads none of this.
    const { DurableClass } = await import('./durable-class.js');
    return DurableClass.load(
      config,
      this.#log.logger.child({ job: name }),
      () => this.#directory,
    ).catch(KeyError.at(['handlers', name]));
  }
}
