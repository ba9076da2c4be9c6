import { messageOf } from '../../base/errors.js';
import { describeMissingAddon } from '../../control/protocol/addon-words.js';
import { describeAction } from '../../daemon/actions/action-kinds.js';
import type { Config } from '../../daemon/config/config.js';
import { loadConfig } from '../../daemon/config/load-config.js';
import { isEnabled, type JobConfig } from '../../daemon/jobs/job-config.js';
import { findConfig } from '../../daemon/settings/find-config.js';
import { ConfigError } from '../../daemon/settings/problems.js';
import { missingAddon } from '../../daemon/status/missing-addon.js';
import type { TriggerConfig } from '../../daemon/triggers/trigger-kind.js';
import { describeTrigger, triggerKindOf } from '../../daemon/triggers/trigger-kinds.js';
import { loadLmdb } from '../../engine/store/load-lmdb.js';
import type { CommonOptions } from '../common-options.js';
import { printWarnings } from '../config-warnings.js';
import { tiesOf, tiesTable } from '../job-ties.js';
import { descriptionCell, nearConfig, shorten } from '../run-text.js';
import { type Cell, paint, print, printJson, printLines, table } from '../terminal.js';

const TIMES_SHOWN = 3;

/** As if the daemon started now. */
function nextTimes(job: JobConfig, trigger: TriggerConfig, now: number): number[] {
  const times: number[] = [];
  if (!isEnabled(job)) return times;
  for (const time of triggerKindOf(trigger).times?.(trigger, now) ?? [])
    if (times.push(time) === TIMES_SHOWN) break;
  return times;
}

function localTime(time: number, trigger: TriggerConfig): string {
  const timeZone = triggerKindOf(trigger).timezone?.(trigger);
  return new Date(time).toLocaleString('sv-SE', timeZone ? { timeZone } : {}); // Year first, in 24 hours.
}

function describeSettings({ file, included, http, metrics, handlers }: Config): string[] {
  return [
    ...handlers.map(({ name, module }) =>
      nearConfig(`${name} is a durable handler in ${module}`, file),
    ),
    ...included.map((path) => nearConfig(`It includes ${path}`, file)),
    ...(http ? [`Webhooks are taken on ${http.host}, port ${http.port}`] : []),
    ...(metrics ? [`Metrics are served on ${metrics.host}, port ${metrics.port}`] : []),
  ];
}

/** A valid config is of no use on a machine where the daemon cannot start. */
function tryStore(): unknown {
  try {
    loadLmdb();
    return undefined;
  } catch (error) {
    return error;
  }
}

export default async function check({ config, json }: CommonOptions): Promise<void> {
  const file = findConfig(config);
  const now = Date.now();
  let loaded: Config;
  try {
    loaded = loadConfig(file);
  } catch (error) {
    if (json && error instanceof ConfigError)
      printJson({ valid: false, file, problems: error.problems, warnings: error.warnings });
    else if (error instanceof ConfigError) printWarnings(error.warnings);
    throw error;
  }
  const addon = missingAddon(loaded);
  const storeError = tryStore();
  if (json) {
    const jobs = loaded.jobs.map((job) => ({
      name: job.name,
      description: job.description,
      enabled: job.enabled,
      triggers: job.triggers.map(describeTrigger),
      key: job.key,
      action: describeAction(job.action),
      next: job.triggers
        .flatMap((trigger) => nextTimes(job, trigger, now))
        .sort((a, b) => a - b)
        .slice(0, TIMES_SHOWN),
      ...tiesOf(job),
    }));
    const { included, stateDir, http, metrics, limits, warnings } = loaded;
    const handlers = loaded.handlers.map(({ name, module, threads, onFailure }) => ({
      name,
      module,
      threads,
      onFailure,
    }));
    printJson({
      valid: true,
      file,
      included,
      stateDir,
      http,
      metrics,
      limits,
      handlers,
      jobs,
      warnings,
      missingAddon: addon,
      storeProblem: storeError && messageOf(storeError),
    });
    if (storeError) throw storeError;
    return;
  }
  const rows = loaded.jobs.flatMap((job) => {
    const triggers = job.triggers.map((trigger) => [
      nearConfig(describeTrigger(trigger), file),
      nextTimes(job, trigger, now)
        .map((time) => localTime(time, trigger))
        .join(', '),
    ]);
    const [[trigger = 'posted', times = ''] = [], ...more] = triggers;
    const first: Cell[] = [
      isEnabled(job) ? [job.name, 'bold'] : [`${job.name} (disabled)`, 'yellow'],
      trigger,
      shorten(nearConfig(describeAction(job.action), file), 50),
      times,
      descriptionCell(job),
    ];
    return [first, ...more.map(([other = '', otherTimes = '']) => ['', other, '', otherTimes])];
  });
  const { length } = loaded.warnings;
  const but = length === 0 ? '' : `, with ${length} ${length === 1 ? 'warning' : 'warnings'}`;
  printWarnings(loaded.warnings);
  print([`${file} is valid${but}`, length === 0 ? 'green' : 'yellow']);
  for (const line of describeSettings(loaded)) print(line);
  if (rows.length > 0)
    printLines(['', ...table(['JOB', 'TRIGGER', 'ACTION', 'NEXT', 'DESCRIPTION'], rows)]);
  const ties = tiesTable(loaded.jobs, loaded.limits);
  if (ties.length > 0) printLines(['', ...ties]);
  if (addon)
    printLines(['', ...describeMissingAddon(addon).map((line) => paint([line, 'yellow']))]);
  if (storeError) throw storeError;
}
