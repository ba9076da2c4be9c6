import { FOLLOW_UP_KEYS } from '../jobs/job-config.js';
import { DEFAULTABLE, KINDS } from './defaults-schema.js';
import { type Fields, fieldsOf, isFields } from './fields.js';
import { keysOf } from './job-schema.js';

/** Whether a job's key has its value written with no quotes. */
type IsUnquoted = (job: string, key: string) => boolean;

/**
 * What a default posts must not lead back to itself. An alert is meant to stay silent, its success is
 * no good news for a monitor, and it must not wait for the job that hangs.
 */
const NOT_FOR_ALERTS = [...FOLLOW_UP_KEYS, 'expectEvery', 'heartbeat', 'limit'];

/** Decides which of the config's `defaults` each job takes. It works on values as they are written. */
export class Defaults {
  readonly #given: Fields;
  /** A faulty default is reported once, where it stands, and goes to no job. */
  readonly #sound: readonly string[];
  readonly #jobs: ReadonlyMap<string, unknown>;
  readonly #isUnquoted: IsUnquoted;
  readonly #afterFailure: ReadonlySet<string>;
  readonly #afterSuccess: ReadonlySet<string>;

  constructor(given: Fields, jobs: ReadonlyMap<string, unknown>, isUnquoted: IsUnquoted) {
    this.#given = given;
    this.#sound = Object.keys(given).filter((key) => accepts(key, given[key]));
    this.#jobs = jobs;
    this.#isUnquoted = isUnquoted;
    this.#afterFailure = this.#reachedFrom(given.onFailure, given.onRecovery);
    this.#afterSuccess = this.#reachedFrom(given.onSuccess);
  }

  /** The job with its defaults, and without the keys that only switch one off. */
  fill(name: string): unknown {
    const own = this.#jobs.get(name);
    if (!isFields(own)) return own;
    const job = { ...own };
    for (const key of Object.keys(this.#given).filter((each) => DEFAULTABLE.has(each))) {
      if (this.#switchesOff(name, key, own[key])) delete job[key];
      else if (this.#applies(name, key))
        job[key] = key in own ? combine(key, this.#given[key], own[key]) : this.#given[key];
    }
    return job;
  }

  /** Whether the job's value for this key is the default. */
  supplies(name: string, key: string): boolean {
    return !(key in fieldsOf(this.#jobs.get(name))) && this.#applies(name, key);
  }

  #applies(name: string, key: string): boolean {
    if (!this.#sound.includes(key)) return false;
    if (this.#afterFailure.has(name) && NOT_FOR_ALERTS.includes(key)) return false;
    if (this.#afterSuccess.has(name) && key === 'onSuccess') return false;
    const own = fieldsOf(this.#jobs.get(name));
    const owners = KINDS.filter((kind) => keysOf(kind).includes(key));
    return (
      owners.length === 0 ||
      owners.some((kind) => kind.key in own && (kind.takesDefault?.(key, own) ?? true))
    );
  }

  /** `false` and `[]` do as `null` does, where they could mean nothing else. */
  #switchesOff(name: string, key: string, value: unknown): boolean {
    if (Array.isArray(value)) return value.length === 0;
    const isFalse = value === false || (value === 'false' && this.#isUnquoted(name, key));
    return value === null || (isFalse && !accepts(key, false));
  }

  /** These jobs, and all that they post by keys of their own. */
  #reachedFrom(...followers: unknown[]): Set<string> {
    const reached = new Set(jobsIn(followers));
    for (const name of reached) {
      const job = fieldsOf(this.#jobs.get(name));
      for (const next of jobsIn(FOLLOW_UP_KEYS.map((key) => job[key]))) reached.add(next);
    }
    return reached;
  }
}

function accepts(key: string, value: unknown): boolean {
  return DEFAULTABLE.get(key)?.safeParse(value).success ?? false;
}

function jobsIn(followers: unknown[]): string[] {
  return namesIn(...followers.flat().map((each) => (isFields(each) ? each.job : each)));
}

function namesIn(...values: unknown[]): string[] {
  return values.flat().filter((name) => typeof name === 'string');
}

/** One more variable, or one more secret, must not cost a job all the others. */
function combine(key: string, byDefault: unknown, own: unknown): unknown {
  if (!accepts(key, own)) return own;
  if (key === 'env') return { ...fieldsOf(byDefault), ...fieldsOf(own) };
  return key === 'secrets' ? [...new Set(namesIn(own, byDefault))] : own;
}
