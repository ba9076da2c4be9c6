import type { HandlerSource } from '../../looper/threads/handler-source.js';
import type { ClassFacts } from '../handler/class-facts.js';
import type { Directory } from '../handler/directory.js';
import type { InstanceHost, Report, Task } from '../handler/instance-host.js';

/** A durable handler's class, and what its instances are made with. */
export interface HostedClass {
  /** The stored name. */
  readonly name: string;
  readonly source: HandlerSource;
  readonly args: readonly unknown[];
  directory(): Directory;
}

/** What became of a task. */
export type Ending =
  | { readonly kind: 'reported'; readonly report: Report }
  /** It has not started and never will here, so another place can have it. */
  | { readonly kind: 'withdrawn' }
  /** It was given up on purpose, for its own sake or with its thread. */
  | { readonly kind: 'cut off' }
  | { readonly kind: 'died'; readonly error: Error; readonly wasAlone: boolean }
  | { readonly kind: 'unloadable'; readonly error: unknown };

export interface Errand {
  /** Withdraws the task, or else aborts its signal. */
  stop(abort: Omit<Parameters<InstanceHost['abort']>[0], 'key'>): void;
  /** Gives up on a task that does not stop. */
  cutOff(): void;
}

export interface Listener {
  readonly onStart: (() => void) | undefined;
  /** Is called once, and never before `run` has returned. */
  onEnd(ending: Ending): void;
}

/** Where instances live: a worker thread, or this one. */
export interface Place {
  /** How many tasks it has. */
  readonly load: number;
  /** It takes no more, and its instances no longer count. */
  readonly isRetired: boolean;
  /** Rejects unless the class loads. */
  describe(hosted: HostedClass): Promise<ClassFacts>;
  run(hosted: HostedClass, task: Task, listener: Listener): Errand;
  drop(hosted: HostedClass, keys: readonly string[]): void;
  /** Resolves once its tasks have ended, and it is gone. */
  retire(): Promise<void>;
}
