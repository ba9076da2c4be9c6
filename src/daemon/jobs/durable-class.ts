import type { Logger } from 'pino';
import { messageOf } from '../../base/errors.js';
import type { Directory, DirectoryEntry } from '../../durable/handler/directory.js';
import { ClassPerformer } from '../../durable/running/class-performer.js';
import type { ThreadOptions } from '../../durable/running/host-thread.js';
import type { HostedClass } from '../../durable/running/place.js';
import { Places } from '../../durable/running/places.js';
import type { JobSettings } from '../../engine/runs/job-settings.js';
import type { Attempt, Performer } from '../../engine/runs/performer.js';
import type { Outcome } from '../../engine/runs/run.js';
import { HandlerLog } from '../actions/handler/handler-log.js';
import { type Secrets, secretsOf } from '../actions/secret-mask.js';
import type { ClassConfig } from './job-config.js';

type Host = Parameters<NonNullable<ThreadOptions['onLoaded']>>[0];

/** One of a config's `handlers`, in one version of its code, on threads of its own. */
export class DurableClass implements Performer {
  readonly waitsToStart = true;
  readonly name: string;
  /** A reload that leaves its threads alone can still change its `onFailure`. */
  config: ClassConfig;
  readonly #log: HandlerLog;
  readonly #secrets: Secrets;
  readonly #places: Places;
  /** That of its first thread, whose code is the version that was put to work, and its latest ones. */
  #hosts: Host[] = [];
  #performer!: ClassPerformer;

  private constructor(config: ClassConfig, logger: Logger) {
    this.name = config.name;
    this.config = config;
    this.#secrets = secretsOf(config);
    const log = new HandlerLog(logger, config.maxOutput, this.#secrets);
    this.#log = log;
    this.#places = new Places(config.threads, {
      supervisor: {
        onOutput: (stream, chunk) => log.printed(stream, chunk),
        onError: (where, message, details) => log.failed(where, message, details),
        onDropped: () => log.flush(),
      },
      onDeath: (error) =>
        log.warn(`a thread died (${messageOf(error.cause ?? error)}), and is replaced`),
      onLoaded: (host) => void this.#noteCode(host),
    });
  }

  /** Rejects unless the class loads. */
  static async load(
    config: ClassConfig,
    logger: Logger,
    directory: () => Directory,
  ): Promise<DurableClass> {
    const { name, module, args } = config;
    const loaded = new DurableClass(config, logger);
    const hosted: HostedClass = {
      name,
      source: { module, export: config.export },
      args,
      directory,
    };
    try {
      // All at once, or a later thread could find other code on disk.
      await Promise.all(loaded.#places.fill().map((place) => place.describe(hosted)));
      loaded.#performer = await ClassPerformer.load(hosted, loaded.#places, {
        // The failure itself is in the log, as that of its run.
        onUnheard: (where, error) =>
          where.endsWith('.onError') &&
          loaded.#log.failed(where, messageOf(error), `${Object(error).stack}`),
        mask: (text) => loaded.#secrets.mask(text),
      });
      return loaded;
    } catch (error) {
      await loaded.#places.close();
      throw error;
    }
  }

  get settings(): JobSettings {
    return this.#performer.settings;
  }

  get entry(): DirectoryEntry {
    return this.#performer.entry;
  }

  get mayRunAhead(): boolean {
    return this.#performer.mayRunAhead;
  }

  perform(attempt: Attempt): Promise<Outcome> {
    this.#log.renew();
    return this.#performer.perform(attempt);
  }

  async hasChanged(): Promise<boolean> {
    const codes = await Promise.all(this.#hosts.map((host) => host.loadedCode()));
    return codes.some((code) => code.hasChanged());
  }

  async close(): Promise<void> {
    await this.#performer.close();
    await this.#places.close();
  }

  async #noteCode(host: Host): Promise<void> {
    const [first = host, ...later] = this.#hosts;
    this.#hosts = [...new Set([first, ...later.slice(-this.config.threads), host])];
    const isReplacement = this.#performer !== undefined;
    await host.loadedCode();
    if (!isReplacement || !(await first.loadedCode()).hasChanged()) return;
    this.#log.warn(
      'its code has changed on disk, and a new thread has read the new code, so two versions may ' +
        'be running. "loopd reload" brings all to one version',
    );
  }
}
