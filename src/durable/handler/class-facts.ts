import {
  checkCount,
  checkDelay,
  checkLimit,
  checkPeriod,
  invalid,
} from '../../base/argument-checks.js';
import { warnOfUnknownOptions } from '../../base/unknown-options.js';
import type { JobSettings } from '../../engine/runs/job-settings.js';
import { HOST_KEY } from '../../looper/threads/handler-source.js';
import { moduleOf } from './directory.js';

/** What a durable handler's class says of itself. */
export interface ClassFacts extends Pick<JobSettings, 'concurrency' | 'timeout' | 'retry'> {
  readonly className: string;
  readonly module: string | undefined;
  readonly methods: readonly string[];
  readonly killTimeout: number;
  readonly keepSuccesses: boolean;
  readonly hasOnError: boolean;
}

interface Statics {
  readonly name: string;
  readonly prototype: object;
  readonly concurrency?: number;
  readonly timeout?: number;
  readonly killTimeout?: number;
  readonly keepSuccesses?: boolean;
  readonly retry?: number | Partial<JobSettings['retry']>;
}

const HOOKS = ['constructor', 'onStart', 'onError'];
const HOUR = 3_600_000;

/** Throws if one of its settings is wrong. */
export function factsOf(Class: Statics): ClassFacts {
  const { name, concurrency = 64, timeout = Infinity, killTimeout = 5000 } = Class;
  const { keepSuccesses = false } = Class;
  if (typeof keepSuccesses !== 'boolean')
    throw invalid(`${name}.keepSuccesses`, 'true or false', keepSuccesses);
  const functions = functionsOf(Class.prototype);
  return {
    className: name,
    module: moduleOf(Class),
    methods: functions.filter((each) => !HOOKS.includes(each)),
    // A scheduler reads that many runs at once.
    concurrency: Math.min(checkLimit(`${name}.concurrency`, concurrency), 100_000),
    timeout: timeout === Infinity ? undefined : checkPeriod(`${name}.timeout`, timeout),
    killTimeout: checkDelay(`${name}.killTimeout`, killTimeout),
    retry: retryOf(Class),
    keepSuccesses,
    hasOnError: functions.includes('onError'),
  };
}

/** The defaults are those of a job in a config. */
function retryOf({ name, retry = 1 }: Statics): JobSettings['retry'] {
  const given = typeof retry === 'number' ? { attempts: retry } : retry;
  if (typeof given !== 'object' || !given)
    throw invalid(`${name}.retry`, 'a number of attempts, or an object', retry);
  warnOfUnknownOptions(`${name}.retry`, given, { attempts: true, backoff: true, maxBackoff: true });
  const { attempts = 3, backoff = 1000, maxBackoff = Math.max(backoff, HOUR) } = given;
  return {
    attempts: attempts === Infinity ? attempts : checkCount(`${name}.retry.attempts`, attempts),
    backoff: checkDelay(`${name}.retry.backoff`, backoff),
    maxBackoff: checkDelay(`${name}.retry.maxBackoff`, maxBackoff),
  };
}

/** Those of the class and of the classes that it extends, up to loopd's own. */
function functionsOf(prototype: object): string[] {
  const names = new Set<string>();
  for (let at = prototype; !Object.hasOwn(at.constructor, HOST_KEY); at = Object.getPrototypeOf(at))
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(at)))
      if (typeof value === 'function') names.add(name);
  return [...names];
}
