import { z } from 'zod';
import { duration, oneOrList, period, section, text, withShortForm } from './values.js';

const watch = withShortForm(text, (path) => ({ path }), section({ path: oneOrList(text) }));

export const jobSchema = section({
  watch: oneOrList(watch).default([]),
  every: oneOrList(period).default([]),
  after: oneOrList(duration).default([]),
  run: z.union([text, z.array(z.string()).min(1)]).optional(),
  handler: section({ module: text, export: text.optional(), method: text }).optional(),
});

export const configSchema = section({
  version: z.literal(1).optional(),
  stateDir: text.optional(),
  shutdownTimeout: duration.default(30_000),
  jobs: z.record(text, jobSchema),
});

export type JobConfig = z.output<typeof jobSchema>;
export type Config = z.output<typeof configSchema> & { file: string; stateDir: string };
