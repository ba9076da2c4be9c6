import { codeOf, LoopdError } from '../../base/errors.js';
import { printError } from '../../base/print-error.js';
import type { DaemonStatus } from '../../control/protocol/protocol.js';
import { Connection, reach } from '../../control/socket/connection.js';
import type { RedisConfig } from '../../engine/redis/redis-config.js';
import type { HandlerSource } from '../../looper/threads/handler-source.js';
import { type DirectoryEntry, lookUp } from '../handler/directory.js';
import { socketMail } from '../mail/mail.js';
import { PatientMail } from '../mail/patient-mail.js';
import { ClassPerformer } from '../running/class-performer.js';
import { Places } from '../running/places.js';
import { type Backend, namedCallee } from './backend.js';
import type { Callee } from './durable-ref.js';
import { Owner, roleOf } from './owner.js';
import { pause } from './real-time.js';

export interface FolderOptions {
  readonly stateDir: string;
  readonly threads: number;
  readonly redis: RedisConfig | undefined;
  readonly classes: readonly { name: string; source: HandlerSource; args: readonly unknown[] }[];
}

/** While another has the folder's lock, and is not listening yet or any more. */
const BETWEEN_OWNERS_MS = 20;
const AFTER_FAILURE_MS = 1000;

/** Has a state folder if it can. Otherwise it posts through the process that has, until that ends. */
export class FolderBackend implements Backend {
  readonly mail = new PatientMail();
  readonly #stateDir: string;
  readonly #redis: RedisConfig | undefined;
  readonly #places: Places;
  readonly #classes: ClassPerformer[] = [];
  #directory: (DirectoryEntry & Callee)[] = [];
  #owner: Owner | undefined;
  #connection: Connection | undefined;
  #attaching: Promise<void> | undefined;
  #isClosing = false;

  private constructor({ stateDir, threads, redis }: FolderOptions) {
    this.#redis = redis;
    this.#stateDir = stateDir;
    this.#places = new Places(threads, {
      onDeath: (error) => printError('a thread of a DurableLooper', error.cause ?? error),
    });
  }

  static async open(options: FolderOptions): Promise<FolderBackend> {
    const backend = new FolderBackend(options);
    try {
      await backend.#load(options);
      await backend.#attach();
      return backend;
    } catch (error) {
      await backend.close(0);
      throw error;
    }
  }

  calleeOf(handler: unknown): Callee {
    const isSender = this.#redis && this.#directory.length === 0;
    return isSender ? namedCallee(handler) : lookUp(this.#directory, handler);
  }

  async close(ms: number): Promise<void> {
    this.#isClosing = true;
    await this.#attaching;
    await this.#owner?.close(ms);
    this.mail.close();
    this.#connection?.close();
    await this.#places.close();
  }

  /** Even one that may never run an event finds out now that its classes do not load. */
  async #load({ classes }: FolderOptions): Promise<void> {
    const directory: (DirectoryEntry & Callee)[] = [];
    for (const { name, source, args } of classes) {
      const hosted = { name, source, args, directory: () => this.#directory };
      const performer = await ClassPerformer.load(hosted, this.#places, { onUnheard: printError });
      this.#classes.push(performer);
      directory.push({ ...performer.entry, Class: source, errors: Reflect.get(source, 'errors') });
    }
    this.#directory = directory;
  }

  async #attach(): Promise<void> {
    while (!this.#isClosing && !(await this.#follow()) && !(await this.#own()))
      await pause(BETWEEN_OWNERS_MS);
  }

  async #follow(): Promise<boolean> {
    const socket = await reach(this.#stateDir).catch(unless('ECONNRESET', 'EAGAIN', 'ENOTDIR'));
    const connection = socket && new Connection(socket);
    const status = await connection?.request<DaemonStatus>('status').catch((error) => {
      connection.close();
      return unless('NOT_RUNNING')(error);
    });
    if (!connection || !status) return false;
    if (!status.isEmbedded) {
      connection.close();
      // Taking over in the middle of its restart would keep the daemon from starting.
      const instead = 'To post to its handlers, use DurableLooper.connect';
      throw new LoopdError(
        'ALREADY_RUNNING',
        `A daemon is running on ${this.#stateDir}. ${instead}`,
      );
    }
    const role = roleOf(this.#classes, this.#redis);
    if (status.role !== role) {
      connection.close();
      throw new LoopdError(
        'ALREADY_RUNNING',
        `Process ${status.pid} has ${this.#stateDir}, and ${status.role}. This looper ${role}. Stop the other first, or give each a folder`,
      );
    }
    this.#connection = connection;
    this.mail.use(socketMail(connection));
    void connection.closed.then(() => {
      this.mail.use(undefined);
      this.#attaching = this.#takeOver();
    });
    return true;
  }

  async #own(): Promise<boolean> {
    this.#owner = await Owner.open(this.#stateDir, this.#classes, this.#redis).catch(
      unless('ALREADY_RUNNING'),
    );
    if (this.#owner) this.mail.use(this.#owner.mail, true);
    return this.#owner !== undefined;
  }

  async #takeOver(): Promise<void> {
    for (let hasTold = false; ; hasTold = true) {
      try {
        return await this.#attach();
      } catch (error) {
        if (!hasTold) printError(`taking over ${this.#stateDir}`, error);
        this.mail.rejectAll(error);
        await pause(AFTER_FAILURE_MS);
      }
    }
  }
}

function unless(...codes: string[]): (error: unknown) => undefined {
  return (error) => {
    if (!codes.includes(String(codeOf(error)))) throw error;
    return undefined;
  };
}
