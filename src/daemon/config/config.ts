import type { RedisConfig } from '../../engine/redis/redis-config.js';
import type { Retention } from '../../engine/runs/history.js';
import type { ClassConfig, JobConfig } from '../jobs/job-config.js';
import type { LogConfig } from '../log/daemon-log.js';
import type { Variables } from '../settings/expand-variables.js';
import type { ListenAddress } from '../settings/kind.js';
import type { ConfigProblem } from '../settings/problems.js';
import type { ProxyConfig } from '../settings/proxy.js';

/** A config after loading: defaults filled in, paths absolute, durations in milliseconds. */
export interface Config {
  readonly file: string;
  /** The files that `include` has brought in. */
  readonly included: readonly string[];
  /** The files that its own `envFile` names. */
  readonly envFiles: readonly string[];
  /** Those of its own `envFile`, which may be secrets. */
  readonly variables: Variables;
  readonly stateDir: string;
  readonly log: LogConfig;
  readonly metrics: ListenAddress | undefined;
  readonly http: ListenAddress | undefined;
  readonly proxy: ProxyConfig | undefined;
  /** How many runs at once, by the name that jobs share. */
  readonly limits: Readonly<Record<string, number>>;
  readonly history: Retention;
  /** How much output is kept, of all runs together. */
  readonly maxOutput: number;
  readonly maxRunning: number;
  readonly maxQueued: number;
  readonly shutdownTimeout: number;
  readonly queue: RedisConfig | undefined;
  /** Stands for the settings that the daemons of a fleet should have in common. */
  readonly digest: string;
  readonly jobs: readonly JobConfig[];
  readonly handlers: readonly ClassConfig[];
  /** What is allowed, and probably not meant. */
  readonly warnings: readonly ConfigProblem[];
}
