// What a job may say: the keys of every kind of trigger, action and policy, and those of its runs.

import type { z } from 'zod';
import { ACTION_KINDS } from '../actions/action-kinds.js';
import { debounceSchema } from '../policies/debounce.js';
import { BUSY_POLICIES, GUARD_KINDS } from '../policies/policy-kinds.js';
import { heartbeatSchema } from '../settings/heartbeat.js';
import type { KindWithKeys, Parsed } from '../settings/kind.js';
import * as values from '../settings/values.js';
import { TRIGGER_KINDS } from '../triggers/trigger-kinds.js';
import { explainBorrowedKey } from './borrowed-keys.js';
import { followersShape } from './followers.js';

const { choice, count, duration, flag, period, section, text, textOrNumber, withShortForm } =
  values;

const retry = withShortForm(
  textOrNumber,
  (attempts) => ({ attempts }),
  section({
    attempts: count.default(3).describe('How many times to try in all.'),
    backoff: duration
      .default(1000)
      .describe('The wait before the second attempt. It doubles each time.'),
    maxBackoff: duration.optional().describe('The longest wait. Default: 1h.'),
  }),
);

const ownShape = {
  description: text.optional().describe('What the job is for. Shown by status and check.'),
  enabled: flag
    .optional()
    .describe('With false, its triggers are not armed. It can still be posted. Default: true.'),
  key: text
    .optional()
    .describe(
      'Gives each event a key, such as "{payload.ref}". Runs with one key go one at a time.',
    ),
  debounce: debounceSchema(values),
  concurrency: count.default(1).describe('How many runs at once.'),
  limit: text.optional().describe('The name of one of the limits, which its runs count against.'),
  onBusy: choice(...BUSY_POLICIES.map(({ name }) => name))
    .optional()
    .describe('Default: skip for every and cron, otherwise queue.'),
  timeout: period.optional().describe('End a run that takes longer, as failed.'),
  retry: retry.optional(),
  ...followersShape,
  heartbeat: heartbeatSchema(values),
  expectEvery: period
    .optional()
    .describe('Post onFailure once when the job has not succeeded for this long.'),
  onInterrupt: choice('retry', 'fail')
    .default('retry')
    .describe('For a run that a crash or a stop cut off.'),
  shared: flag
    .default(false)
    .describe('With queue.redis: let any daemon run file, signal and socket events.'),
};

const shapes = new Map<KindWithKeys, z.ZodRawShape>(
  [...TRIGGER_KINDS, ...ACTION_KINDS].map((kind) => [kind, kind.schema(values)]),
);

const kindShape: z.ZodRawShape = Object.assign(
  {},
  ...shapes.values(),
  ...GUARD_KINDS.map((kind) => ({ [kind.key]: kind.schema(values) })),
);

export const jobSchema = section({ ...kindShape, ...ownShape }, explainBorrowedKey);

export type ParsedJob = Parsed<typeof ownShape> & Record<string, unknown>;

/** A kind's own key, and those that modify it. */
export function keysOf(kind: KindWithKeys): string[] {
  return Object.keys(shapes.get(kind) ?? {});
}
