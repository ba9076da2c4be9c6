// What the descriptors of triggers, actions and policies have in common.

import type { z } from 'zod';
import type { Variables } from './expand-variables.js';
import type { KeyPath } from './problems.js';
import type { ProxyConfig } from './proxy.js';
import type * as values from './values.js';

/**
 * What a kind builds its schema from. It is handed in rather than imported, so that the daemon can
 * load a kind without loading the parser.
 */
export type Values = typeof values;

export type Parsed<Shape extends z.ZodRawShape> = z.output<z.ZodObject<Shape>>;

/** Keys, at any depth, whose values are read otherwise than usual. */
export interface Spelling {
  /** `${VAR}` is left alone. */
  readonly unexpanded?: readonly string[];
  /** `007`, `1.10` and `true` are text, as they were typed. */
  readonly textual?: readonly string[];
  /** Space around the value can be meant. */
  readonly untrimmed?: readonly string[];
}

/** Keys, at any depth, under which any value may be a secret. */
export interface SecretKeys {
  /** Of the config file. An error there does not show the value. */
  readonly written?: readonly string[];
  /** Of what the kind resolves that to. Its text is masked when the job's config is shown. */
  readonly resolved?: readonly string[];
}

/** Where the daemon takes HTTP requests. */
export interface ListenAddress {
  readonly host: string;
  readonly port: number;
}

/** One job in a config file. */
export interface JobSource {
  readonly name: string;
  readonly hasRedis: boolean;
  /** Those of the config's own `envFile`. */
  readonly variables: Variables;
  /** The config's `http`. It is `faulty` if that has been reported as wrong. */
  readonly http: ListenAddress | 'faulty' | undefined;
  readonly proxy: ProxyConfig | undefined;
  /** The keys that the file gives, sound or not, and the defaults that the job takes. */
  readonly keys: readonly string[];
  /** The folder of the file that the job is in. */
  readonly folder: string;
  /** The folder of the file that a key is in, which for a default may be another. */
  folderOf(key: string): string;
  report(message: string, ...path: KeyPath): void;
  warn(message: string, ...path: KeyPath): void;
}

/** A kind that adds keys to a job. */
export interface KindWithKeys<Shape extends z.ZodRawShape = z.ZodRawShape> {
  /** The key that asks for it. */
  readonly key: string;
  /** That key, and any that modify it. Two kinds may share one of those. */
  schema(values: Values): Shape;
  readonly spelling?: Spelling;
  readonly secretKeys?: SecretKeys;
  /** Whether a default for one of its keys suits a job, as that is written. Otherwise all do. */
  takesDefault?(key: string, job: Readonly<Record<string, unknown>>): boolean;
}
