// The process that keeps the store may have another version of loopd than a class, and so than its
// host. So a task and a report only ever gain fields.

import { getHeapStatistics } from 'node:v8';
import { CancelledError, codeOf, messageOf, TimeoutError } from '../../base/errors.js';
import { asText, cutResult } from '../../base/text/result-text.js';
import { isThenable } from '../../base/thenable.js';
import type { KeyChange } from '../../engine/runs/key-changes.js';
import { EventHandler } from '../../index.js';
import { runtime } from '../../looper/runtime/thread-runtime.js';
import { decodeError, encodeError } from '../values/stored-errors.js';
import { decodeValue, encodeValue } from '../values/stored-values.js';
import type { Addressee } from './address.js';
import { type ClassFacts, factsOf } from './class-facts.js';
import type { Directory } from './directory.js';
import { RunningEvent } from './running-event.js';

/** One attempt at one event. */
export interface Task {
  readonly key: string;
  readonly id: string;
  readonly attempt: number;
  readonly method: string;
  readonly payload: string;
  /** The methods for which the key has other events waiting. */
  readonly waiting: readonly string[];
  /** Asks for a new instance, with this state. It is `null` for a key that has none. */
  readonly load: string | null | undefined;
  /** Asks for the result, to give to a caller or to show. */
  readonly wants: 'value' | 'text' | undefined;
  /** Nothing else is running, so its caller's next call may come as soon as this one is on disk. */
  readonly isLoneCall: boolean;
  /** Asks for `onError` in place of the method, with what the event failed of. */
  readonly error: string | undefined;
}

export interface Success {
  /** Absent if it has not changed. */
  readonly state: string | undefined;
  readonly changes: readonly KeyChange[] | undefined;
  readonly answer: string | undefined;
  /** The instance has erased its key. */
  readonly isErased: boolean;
  readonly isShortOfMemory: boolean;
}

export interface Failure {
  readonly error: string;
  readonly message: string;
  readonly stack: string | undefined;
  readonly isPermanent: boolean;
}

export type Report = Success | Failure;

/** What ties an instance to its host. */
export interface Tenancy {
  readonly host: Pick<InstanceHost, 'addressee' | 'directory'>;
  readonly key: string;
  event: RunningEvent | undefined;
}

interface Tenant extends Tenancy {
  instance?: Instance;
  /** As it was last loaded or reported. */
  state: string | undefined;
  /** What its last event threw, as it was and as it was reported. */
  thrown?: readonly [error: unknown, text: string];
}

interface Instance {
  state?: unknown;
  onStart(): unknown;
  onError(error: unknown, event: { method: string; args: readonly unknown[] }): unknown;
}

type HostedClass = Parameters<typeof factsOf>[0] & {
  new (...args: unknown[]): Instance;
  readonly errors?: unknown;
};

/** Waking a thread takes half as long as a flush, on a disk that is this quick. */
const QUICK_FLUSH_MS = 1;
const SHORT_OF_MEMORY = 0.7;

let constructing: Tenancy | undefined;

/** For the constructor of the instance that a host is making. */
export function takeTenancy(): Tenancy | undefined {
  const tenancy = constructing;
  constructing = undefined;
  return tenancy;
}

/** Holds the instances of one class on one thread, and runs their events. It is told which to drop. */
export class InstanceHost extends EventHandler {
  static readonly concurrency = Infinity;
  readonly addressee: Addressee;
  directory: Directory = [];
  readonly #Class: HostedClass;
  readonly #args: readonly unknown[];
  readonly #facts: ClassFacts;
  readonly #tenants = new Map<string, Tenant>();

  constructor(Class: HostedClass, name: string, args: readonly unknown[]) {
    super();
    this.#Class = Class;
    this.#args = args;
    this.#facts = factsOf(Class);
    this.addressee = { name, methods: this.#facts.methods };
  }

  describe(): ClassFacts {
    return this.#facts;
  }

  setDirectory(directory: Directory): void {
    this.directory = directory;
  }

  /** It neither throws nor rejects. */
  run(task: Task): Report | Promise<Report> {
    const { key, load } = task;
    const before = this.#tenants.get(key);
    const tenant: Tenant =
      before && load === undefined
        ? before
        : { host: this, key, event: undefined, state: load ?? undefined };
    const event = new RunningEvent(task.id, task.attempt, task.waiting);
    const succeed = (result: unknown) => this.#succeed(tenant, task, event, result);
    const fail = (error: unknown) => this.#fail(tenant, error);
    if (task.isLoneCall) runtime.expectFrameWithin(QUICK_FLUSH_MS);
    if (tenant !== before) this.#tenants.set(key, tenant);
    try {
      const starting = tenant.instance ? undefined : this.#load(tenant, event);
      tenant.event = event;
      const invoke = () => this.#invoke(tenant.instance as Instance, task, before?.thrown);
      const result = isThenable(starting) ? starting.then(invoke) : invoke();
      return isThenable(result)
        ? Promise.resolve(result).then(succeed).catch(fail)
        : succeed(result);
    } catch (error) {
      return fail(error);
    }
  }

  abort({ key, reason, isTimeout }: { key: string; reason: string; isTimeout: boolean }): void {
    const ErrorClass = isTimeout ? TimeoutError : CancelledError;
    this.#tenants.get(key)?.event?.abort(new ErrorClass(reason));
  }

  drop(keys: readonly string[]): void {
    for (const key of keys) this.#tenants.delete(key);
  }

  #load(tenant: Tenant, event: RunningEvent): unknown {
    constructing = tenant;
    try {
      tenant.instance = new this.#Class(...this.#args);
    } finally {
      constructing = undefined;
    }
    if (tenant.state !== undefined) tenant.instance.state = decodeValue(tenant.state);
    tenant.event = event;
    return tenant.instance.onStart();
  }

  #invoke(instance: Instance, { method, payload, error }: Task, thrown: Tenant['thrown']): unknown {
    const args = decodeValue(payload) as unknown[];
    if (error === undefined) return Reflect.apply(Reflect.get(instance, method), instance, args);
    const cause = thrown?.[1] === error ? thrown[0] : decodeError(error, this.#Class.errors);
    return instance.onError(cause, { method, args });
  }

  #succeed(tenant: Tenant, task: Task, { changes }: RunningEvent, result: unknown): Success {
    const { name } = this.addressee;
    const { key, wants, method, load } = task;
    tenant.event = undefined;
    const isErased = changes.some(
      (each) => each.kind === 'erase' && each.job === name && each.key === key,
    );
    const value = tenant.instance?.state;
    const hasNone = isErased || (value === undefined && tenant.state === undefined);
    const state = hasNone ? tenant.state : encodeValue(value, 'state', name);
    const answer =
      wants === 'value'
        ? encodeValue(result, 'result', `${name}.${method}`)
        : wants && result !== undefined
          ? cutResult(asText(result) ?? String(result))
          : undefined;
    const hasChanged = state !== tenant.state;
    tenant.state = state;
    return {
      state: hasChanged ? state : undefined,
      changes: changes.length > 0 ? changes : undefined,
      answer,
      isErased,
      isShortOfMemory: load !== undefined && isShortOfMemory(),
    };
  }

  #fail(tenant: Tenant, thrown: unknown): Failure {
    const error = encodeError(thrown);
    const { stack } = Object(thrown);
    tenant.event = undefined;
    tenant.thrown = [thrown, error];
    return {
      error,
      message: messageOf(thrown),
      stack: typeof stack === 'string' ? stack : undefined,
      isPermanent: codeOf(thrown) === 'PERMANENT',
    };
  }
}

function isShortOfMemory(): boolean {
  const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics();
  return used > SHORT_OF_MEMORY * limit;
}
