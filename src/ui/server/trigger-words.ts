import { dirname } from 'node:path';
import cronstrue from 'cronstrue';

const OPENINGS: Record<string, string> = {
  watch: 'Files in',
  every: 'Every',
  signal: 'On the signal',
  socket: 'A line on',
  webhook: 'A webhook,',
};

/** A search reads those of every job at each refresh. */
const schedules = new Map<string, string>();
const MAX_SCHEDULES = 10_000;

/** Takes a trigger as `status` gives it. Paths in the config's folder are written as the config would. */
export function triggerInWords(trigger: string, configFile: string): string {
  const [kind = '', rest = ''] = trigger.split(/ (.*)/s);
  if (kind === 'cron') return rest.replace(/^[^(]*[^( ]/, scheduleInWords);
  if (kind === 'at') return `Once, on ${rest.replace(/T([\d:]+?)(:00)?\.\d+Z/, ' at $1 UTC')}`;
  if (kind === 'after') return `${rest} after the daemon starts`;
  const folder = `${dirname(configFile)}/`;
  return `${OPENINGS[kind] ?? kind} ${rest.startsWith(folder) ? `./${rest.slice(folder.length)}` : rest}`;
}

function scheduleInWords(expression: string): string {
  if (schedules.size > MAX_SCHEDULES) schedules.clear();
  const words = schedules.get(expression) ?? translate(expression);
  schedules.set(expression, words);
  return words;
}

function translate(expression: string): string {
  const fields = expression.split(/\s+/);
  // As in cron, either of day and weekday may match, unless one of them starts with a star.
  const logicalAndDayFields = [fields.at(-3), fields.at(-1)].some((day) => day?.startsWith('*'));
  try {
    return cronstrue.toString(expression, { use24HourTimeFormat: true, logicalAndDayFields });
  } catch {
    return `cron ${expression}`;
  }
}
