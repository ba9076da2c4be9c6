// What `handlers` may say: the durable handlers of a config, by the names that they are stored under.

import { existsSync } from 'node:fs';
import { didYouMean } from '../../base/text/did-you-mean.js';
import { maxOutputKey } from '../actions/output.js';
import { secretsKey, withSecretValues } from '../actions/secret-mask.js';
import type { ClassConfig } from '../jobs/job-config.js';
import type { Variables } from '../settings/expand-variables.js';
import { resolvePath } from '../settings/find-config.js';
import type { KeyPath } from '../settings/problems.js';
import * as values from '../settings/values.js';
import { type Fields, fieldsOf } from './fields.js';
import { jobNames as jobNamesSchema } from './followers.js';

const { section, text, count, z } = values;

const STATICS = ['retry', 'timeout', 'concurrency', 'killTimeout', 'keepSuccesses'];

export const handlerSchema = section(
  {
    module: text.describe('The file that exports a subclass of DurableHandler.'),
    export: text
      .optional()
      .describe("Default: the handler's name, the default export, or the only such class."),
    args: z.array(z.unknown()).default([]).describe('What its constructor is given.'),
    threads: count.default(1).describe('How many worker threads run its events.'),
    onFailure: jobNamesSchema
      .optional()
      .describe('The jobs to post when an event has failed for good.'),
    maxOutput: maxOutputKey(values),
    secrets: secretsKey(values),
  },
  (key) => (STATICS.includes(key) ? `This is set in the class, as "static ${key}"` : undefined),
);

/** @param config The whole of it, as it is written. */
export function resolveHandlers(
  config: Fields,
  folder: string,
  document: { report(path: KeyPath, message: string): void; readonly variables: Variables },
): ClassConfig[] {
  const jobNames = Object.keys(fieldsOf(config.jobs));
  const entries = Object.entries(fieldsOf(config.handlers));
  return entries.flatMap(([name, given]) => {
    const report = (message: string, ...path: string[]) =>
      document.report(['handlers', name, ...path], message);
    if (jobNames.includes(name)) report('A job has this name too. Rename one of them');
    // The schema reports what is wrong with it.
    const { data } = handlerSchema.safeParse(given);
    if (!data) return [];
    const module = resolvePath(folder, data.module);
    if (!existsSync(module))
      report(`There is no file ${module}. The path is relative to this config`, 'module');
    const onFailure = [...new Set([data.onFailure ?? []].flat().map((job) => job.normalize()))];
    for (const job of onFailure.filter((each) => !jobNames.includes(each)))
      report(`There is no job "${job}".${didYouMean(job, jobNames)}`, 'onFailure');
    const { args, threads, maxOutput, secrets } = data;
    const settings = { args, threads, onFailure, maxOutput, secrets };
    return withSecretValues({ name, module, export: data.export, ...settings }, document.variables);
  });
}
