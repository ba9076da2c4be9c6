import { createRequire } from 'node:module';
import type cronstrue from 'cronstrue';

/** Such as "At 09:30, Monday through Friday". */
export function cronInWords(expression: string): string {
  const fields = expression.split(/\s+/);
  // As in cron, either of day and weekday may match, unless one of them starts with a star.
  const logicalAndDayFields = [fields.at(-3), fields.at(-1)].some((day) => day?.startsWith('*'));
  // Loaded only for a daemon that has a schedule, and is asked about it.
  const translator: typeof cronstrue = createRequire(import.meta.url)('cronstrue');
  try {
    return translator.toString(expression, { use24HourTimeFormat: true, logicalAndDayFields });
  } catch {
    return `cron ${expression}`;
  }
}
