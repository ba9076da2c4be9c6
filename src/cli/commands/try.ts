import { resolve } from 'node:path';
import { pino } from 'pino';
import { invalid } from '../../base/argument-checks.js';
import { InvalidArgumentError, LoopdError } from '../../base/errors.js';
import { lookAt } from '../../base/files/file-facts.js';
import { didYouMean } from '../../base/text/did-you-mean.js';
import type { TriggerEvent } from '../../control/protocol/trigger-event.js';
import type { Config } from '../../daemon/config/config.js';
import { loadConfig } from '../../daemon/config/load-config.js';
import type { JobConfig } from '../../daemon/jobs/job-config.js';
import { Trial } from '../../daemon/jobs/trial.js';
import { checkFollowUp } from '../../daemon/runs/follow-up.js';
import { parseDate } from '../../daemon/settings/dates.js';
import { findConfig } from '../../daemon/settings/find-config.js';
import { maskedPreview } from '../../daemon/status/masked-config.js';
import { timezoneOf } from '../../daemon/triggers/trigger-kinds.js';
import { checkKey } from '../../engine/runs/key-checks.js';
import { checkPayloadSize } from '../../engine/runs/large-payloads.js';
import type { CommonOptions } from '../common-options.js';
import { printWarnings } from '../config-warnings.js';
import { exitStatusOf, readPayload } from '../one-run.js';
import { RunOutput } from '../run-output.js';
import { printError, printJson, printLines } from '../terminal.js';
import { followUpsOf, previewLines, reportOf } from '../trial-text.js';

interface TryFlags extends CommonOptions {
  readonly path?: string;
  readonly time?: string;
  readonly key?: string;
  readonly event: string;
  readonly dryRun?: boolean;
}

const WARNING = 40;

function findJob({ jobs, handlers }: Config, given: string): JobConfig {
  const job = jobs.find(({ name }) => name === given.normalize());
  if (job) return job;
  if (handlers.some(({ name }) => name === given.normalize()))
    throw new InvalidArgumentError(`${given} is a durable handler, and only a job can be tried`);
  const names = jobs.map(({ name }) => name);
  throw new LoopdError('NOT_FOUND', `There is no job "${given}".${didYouMean(given, names)}`);
}

function eventOf(
  { event: type, time, path }: TryFlags,
  job: JobConfig,
  payload?: string,
): TriggerEvent {
  if (path === '') throw invalid('the path', 'the path of a file', path);
  if (path && !lookAt(path)) printError(`There is no file ${path} here`);
  return checkFollowUp({
    type,
    time: time === undefined ? Date.now() : parseDate(time, timezoneOf(job.triggers)),
    payload: payload && checkPayloadSize(payload),
    ...(path && { path: resolve(path) }),
  });
}

/** What the job prints is passed on by itself, so only the daemon's own warnings are left of its log. */
function warningsLog() {
  const write = (line: string) => {
    const { level, msg, err } = JSON.parse(line);
    if (level >= WARNING && !msg.startsWith('output cut')) printError(err?.stack ?? msg, true);
  };
  return pino({ level: 'warn', base: null }, { write });
}

export default async function tryJob(flags: TryFlags, name: string, given?: string): Promise<void> {
  const config = loadConfig(findConfig(flags.config));
  const job = findJob(config, name);
  printWarnings(config.warnings.filter(({ key }) => key?.startsWith(`jobs.${job.name}.`)));
  const event = eventOf(flags, job, await readPayload(given));
  const trial = new Trial(job, event, flags.key === undefined ? undefined : checkKey(flags.key));
  if (flags.dryRun) {
    const preview = maskedPreview(trial.preview(), job, config.variables);
    const { onSuccess, onFailure, onRecovery } = job;
    const plan = { ...preview, onSuccess, onFailure, onRecovery };
    return flags.json ? printJson(plan) : printLines(previewLines(plan));
  }
  // A command has a session of its own, so the terminal's signals do not reach it.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => trial.cancel());
  const output = new RunOutput(flags.json);
  const run = await trial.perform(warningsLog(), output);
  if (job.action.kind === 'request' && run.output) output.write('stdout', Buffer.from(run.output));
  output.end();
  if (flags.json)
    printJson({
      ...run,
      state: run.state === 'delayed' ? 'failed' : run.state,
      wouldPost: followUpsOf(job, run),
    });
  else for (const line of reportOf(job, run)) printError(line);
  process.exitCode = exitStatusOf(run);
}
