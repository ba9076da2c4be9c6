import { dirname } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import type { z } from 'zod';
import { warningOfRemote } from '../../engine/store/remote-folder.js';
import { statePaths } from '../../engine/store/state-paths.js';
import { DEFAULT_MAX_OUTPUT } from '../output/output-store.js';
import { resolvePath } from '../settings/find-config.js';
import { resolveProxy } from '../settings/proxy.js';
import { defaultStateDir } from '../state/state-folder.js';
import { checkTogether } from './check-together.js';
import type { Config } from './config.js';
import { ConfigDocument } from './document.js';
import { explainIssues } from './explain-issues.js';
import { type Fields, fieldsOf } from './fields.js';
import { resolveHandlers } from './handlers.js';
import { jobSchema, type ParsedJob } from './job-schema.js';
import { configDigest, jobsToDigest } from './queue/config-digest.js';
import { resolveQueue } from './queue/resolve-queue.js';
import { resolveJob } from './resolve-job.js';
import { configSchema, type ParsedConfig } from './schema.js';

/** Reads and checks a config. Throws a `ConfigError` that lists all that is wrong with it. */
export function loadConfig(file: string): Config {
  const document = new ConfigDocument(file);
  const raw = document.value;
  const { data, error } = configSchema.safeParse(raw, { reportInput: true, jitless: true });
  for (const [path, message] of explainIssues(error?.issues ?? [])) document.report(path, message);

  const folder = dirname(file);
  const rawJobs = fieldsOf(fieldsOf(raw).jobs);
  const http = configSchema.shape.http.safeParse(fieldsOf(raw).http);
  const proxy = resolveProxy(data?.proxy, {
    report: (message) => document.report(['proxy'], message),
    warn: (message) => document.warn(['proxy'], message),
  });
  const shared = {
    proxy,
    jobNames: Object.keys(rawJobs),
    limitNames: Object.keys(fieldsOf(fieldsOf(raw).limits)),
    handlerNames: Object.keys(fieldsOf(fieldsOf(raw).handlers)),
    variables: document.variables,
    hasRedis: 'queue' in fieldsOf(raw),
    http: http.success ? http.data : ('faulty' as const),
  };
  const jobs = Object.entries(rawJobs).flatMap(([name, given]) => {
    if (given !== fieldsOf(given)) return [];
    const job = data?.jobs[name] ?? soundParts(given as Fields);
    const report = (message: string, ...path: (string | number)[]) =>
      document.report(['jobs', name, ...path], message);
    const warn = (message: string, ...path: (string | number)[]) =>
      document.warn(['jobs', name, ...path], message);
    return resolveJob(job, {
      ...shared,
      name,
      folder: document.folderOf(name),
      folderOf: (key) => document.folderOf(name, key),
      keys: Object.keys(given as Fields),
      report,
      warn,
    });
  });
  const handlers = resolveHandlers(fieldsOf(raw), folder, document);
  checkTogether(jobs, handlers, document);
  if (data?.http && isDeepStrictEqual(data.http, data.metrics))
    document.report(['http'], 'The metrics are served there already. Choose another port');
  const queue =
    data?.queue &&
    resolveQueue(data.queue, folder, (message, ...path) =>
      document.report(['queue', ...path], message),
    );
  const remote = data && warningOfRemote(stateDirOf(file, data));
  if (remote) document.warn(['stateDir'], remote);
  const warnings = document.conclude();

  const { log, metrics, history, maxRunning, maxQueued, shutdownTimeout, ...given } =
    data as ParsedConfig;
  const stateDir = stateDirOf(file, given);
  return {
    file,
    included: document.included,
    envFiles: [given.envFile ?? []].flat().map((path) => resolvePath(folder, path)),
    variables: document.variables,
    stateDir,
    maxRunning,
    maxQueued,
    shutdownTimeout,
    queue,
    digest: configDigest([jobsToDigest(given.jobs, document), history]),
    jobs,
    handlers,
    warnings,
    log: { ...log, file: log.file ? resolvePath(folder, log.file) : statePaths(stateDir).log },
    metrics,
    http: given.http,
    proxy,
    limits: given.limits,
    maxOutput: history.output ?? DEFAULT_MAX_OUTPUT,
    history: { keep: history.keep, keepFailed: history.keepFailed, maxAge: history.retention },
  };
}

function stateDirOf(file: string, { stateDir }: Pick<ParsedConfig, 'stateDir'>): string {
  return stateDir ? resolvePath(dirname(file), stateDir) : defaultStateDir(file);
}

/** A job with its faulty keys left out, so that the checks across keys can still be made. */
function soundParts(given: Fields): ParsedJob {
  const shape: Record<string, z.ZodType> = jobSchema.shape;
  const sound = Object.entries(given).filter(
    ([key, value]) => Object.hasOwn(shape, key) && shape[key]?.safeParse(value).success,
  );
  return jobSchema.parse(Object.fromEntries(sound));
}
