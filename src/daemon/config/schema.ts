// What a config file may say. The JSON Schema, with these descriptions, is generated from it.

import { z } from 'zod';
import { didYouMean } from '../../base/text/did-you-mean.js';
import { DEFAULT_RETENTION } from '../../engine/runs/history.js';
import { proxySchema } from '../settings/proxy.js';
import * as values from '../settings/values.js';
import {
  choice,
  count,
  duration,
  period,
  port,
  section,
  size,
  text,
  textOrNumber,
  wholeNumber,
  withShortForm,
} from '../settings/values.js';
import { DEFAULTABLE, defaultsSchema } from './defaults-schema.js';
import type { Fields } from './fields.js';
import { handlerSchema } from './handlers.js';
import { jobSchema } from './job-schema.js';
import { queueSchema } from './queue/queue-schema.js';

const level = choice('debug', 'info', 'warn', 'error', 'silent');
const rotation = section({ size: size.default(10 * 2 ** 20), keep: wholeNumber(0).default(5) });
const log = section({
  level: level.default('info'),
  file: text.optional(),
  rotation: rotation.prefault({}),
});

const history = withShortForm(
  z.string(),
  (retention) => ({ retention }),
  section({
    retention: period
      .default(DEFAULT_RETENTION.maxAge)
      .describe('How long an ended run is kept. Default: 30d.'),
    keep: count
      .default(DEFAULT_RETENTION.keep)
      .describe('How many runs of each job and result are kept.'),
    keepFailed: count
      .default(DEFAULT_RETENTION.keepFailed)
      .describe('How many failed runs of each job are kept.'),
    output: size
      .optional()
      .describe('How much output is kept, of all runs together. Default: 256MB.'),
  }),
);

const listener = withShortForm(
  textOrNumber,
  (given) => {
    const [, host, number] = /^(.+):(\d+)$/.exec(`${given}`) ?? [];
    return host ? { host: host.replace(/^\[|\]$/g, ''), port: number } : { port: given };
  },
  section({
    port,
    host: text
      .refine(
        (host) => !/\/|^[^:]*:\d+$/.test(host),
        'Give only a name or an address, with no scheme and no port',
      )
      .default('127.0.0.1')
      .describe('The address to listen on. Default: loopback.'),
  }),
);

const jobName = z
  .string()
  .regex(/^[^\p{C}]{1,100}$/u, 'A name must be 1 to 100 printable characters');

const header = {
  $schema: z.string().optional(),
  version: z
    .literal([1, '1'], 'This loopd reads version 1. Upgrade it, or remove this line')
    .optional(),
};

export const configSchema = section({
  ...header,
  include: z
    .union([text, z.array(text)])
    .optional()
    .describe('Further files with jobs, as paths or globs.'),
  envFile: z
    .union([text, z.array(text)])
    .optional()
    .describe(
      "Files of NAME=value lines, for this config's own ${NAME}. Commands do not get them.",
    ),
  defaults: defaultsSchema.nullish().describe('Settings for every job that does not give its own.'),
  stateDir: text
    .optional()
    .describe("Where runs are kept. Default: an XDG state folder of this config's own."),
  log: withShortForm(z.string(), (given) => ({ level: given }), log).prefault({}),
  metrics: listener.optional().describe('Where Prometheus can scrape.'),
  http: listener.optional().describe('Where webhooks are taken.'),
  proxy: proxySchema(values),
  limits: z
    .record(jobName, count)
    .default({})
    .describe('How many runs at once the jobs that name a limit may have together.'),
  history: history.prefault({}),
  maxRunning: count.default(256).describe('How many runs at once, over all jobs.'),
  maxQueued: count.default(2_000_000).describe('How many runs of one job may wait.'),
  shutdownTimeout: duration
    .default(30_000)
    .describe('How long a stop waits for running jobs. Default: 30s.'),
  queue: queueSchema.optional().describe('Share the work with other daemons.'),
  handlers: z
    .record(jobName, handlerSchema)
    .optional()
    .describe('Durable handlers, by the names that they are stored under.'),
  jobs: z.record(jobName, jobSchema),
});

/** Its jobs are checked along with those of the main file. */
export const includedSchema = section(
  { ...header, jobs: z.record(z.string(), z.unknown()).nullish() },
  (key) => {
    if (key in configSchema.shape)
      return 'An included file can hold only jobs. Move this to the main config';
    return didYouMean(key, ['jobs'])
      ? undefined
      : 'Unknown key. If this is a job, put it under "jobs:"';
  },
);

export type ParsedConfig = z.output<typeof configSchema>;

export function jsonSchema(): object {
  const schema = z.toJSONSchema(configSchema, {
    io: 'input',
    target: 'draft-7',
    override: ({ jsonSchema: each }) => {
      delete each.default; // They are in milliseconds and bytes, which is not how they are written.
      if (each.pattern?.includes('\\p{')) delete each.pattern;
    },
  });
  const { required: _jobs, ...rest } = schema;
  const jobs = schema.properties?.jobs as { additionalProperties: { properties: Fields } };
  allowSwitchingOff(jobs.additionalProperties.properties);
  return {
    ...rest,
    anyOf: [{ required: ['jobs'] }, { required: ['include'] }, { required: ['handlers'] }],
    title: 'loopd config',
    patternProperties: { '^x-': {} },
  };
}

/** What switches a default off is taken out of a job before the schema sees it. */
function allowSwitchingOff(properties: Fields): void {
  for (const key of DEFAULTABLE.keys()) {
    const { description, ...form } = properties[key] as { description?: string };
    properties[key] = { description, anyOf: [form, { enum: [null, false, []] }] };
  }
}
