import type { Logger } from 'pino';
import type { z } from 'zod';
import type { Engine } from '../../engine/engine.js';
import type { Action, JobEvent } from '../runs/action.js';
import type { LeftoverRule } from '../runs/leftovers.js';
import type { JobSource, KindWithKeys, Parsed } from '../settings/kind.js';
import type { FileNeed } from './missing-file.js';
import type { HasSecrets } from './secret-mask.js';

/** A job's action, as plain data. A reload keeps an action whose config and code are the same. */
export interface ActionConfig extends HasSecrets {
  readonly kind: string;
}

export interface ActionSource extends JobSource {
  /** The setting that makes one run of several events, if the job has one. */
  readonly batchedBy: { readonly key: string; readonly setting: string } | undefined;
  /** Those of the config's `handlers`. */
  readonly handlerNames: readonly string[];
  /** Whether any event can come to the job without a key. */
  readonly lacksKey: boolean;
  /** Whether the job's events can be about more than one file. */
  readonly hasManyPaths: boolean;
}

/** All that the daemon knows about one kind of action. */
export interface ActionKind<
  Shape extends z.ZodRawShape = z.ZodRawShape,
  Config extends ActionConfig = ActionConfig,
> extends KindWithKeys<Shape> {
  readonly key: Config['kind'];
  /** What messages call it, such as "a handler". */
  readonly noun: string;
  /** Reports what the schema cannot see. Returns nothing if its key is missing or unsound. */
  resolve(job: Parsed<Shape>, source: ActionSource): Config | undefined;
  /** For `check`. It follows the key. */
  describe(config: Config): string;
  /** The sets of variables that it has beside the daemon's. Those that look secret are masked. */
  variables?(config: Config): object[];
  /** What of its config is worth showing, if not all. */
  shown?(config: Config): ActionConfig;
  /** The parts of it for which a run fails if its event has no file. */
  fileNeeds?(config: Config): readonly FileNeed[];
  /** For `try --dry-run`, which otherwise shows the description. Its secrets are masked afterwards. */
  preview?(config: Config, event: JobEvent): object;
  /** Rejects if it cannot be put to work. There is no engine for `loopd try`. */
  load(config: Config, log: Logger, engine: Engine | undefined): Promise<Action>;
  /** That of a job which gives none, if it is not 1. */
  concurrency?(config: Config): number | undefined;
  /** The files and folders that it uses. A service waits for their mounts. */
  paths?(config: Config): readonly string[];
  /** How long an attempt may take to end once it has been asked to. */
  killTimeout?(config: Config): number;
  /** For one that starts processes: how to end those that a dead daemon left. */
  leftovers?(config: Config): LeftoverRule;
}

export function defineAction<Shape extends z.ZodRawShape, Config extends ActionConfig>(
  kind: ActionKind<Shape, Config>,
): ActionKind {
  return kind as unknown as ActionKind;
}
