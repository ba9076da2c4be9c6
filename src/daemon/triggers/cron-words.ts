import { createRequire } from 'node:module';
import type cronstrue from 'cronstrue';
import { type CronField, fieldAt } from '../../engine/time/cron-schedule.js';

/** It is slow to find, and a daemon may have thousands of schedules. */
let ownZone: string | undefined;

/** Such as "At 09:30, Monday through Friday (Europe/Berlin)". With no zone, it names the machine's. */
export function cronInWords(expression: string, timezone: string | undefined): string {
  ownZone ??= Intl.DateTimeFormat().resolvedOptions().timeZone ?? process.env.TZ;
  return `${timesInWords(expression)} (${timezone ?? ownZone ?? "the daemon's zone"})`;
}

function timesInWords(expression: string): string {
  const fields = expression.split(/\s+/);
  // As in cron, either of day and weekday may match, unless one of them starts with a star.
  const logicalAndDayFields = [fields.at(-3), fields.at(-1)].some((day) => day?.startsWith('*'));
  const listed = fields.map((field, i) => withUnevenStepsListed(field, fieldAt(i, fields)));
  try {
    // Loaded only for a daemon that has a schedule, and is asked about it. An upgrade may have it away.
    const translator: typeof cronstrue = createRequire(import.meta.url)('cronstrue');
    return translator.toString(listed.join(' '), {
      use24HourTimeFormat: true,
      logicalAndDayFields,
    });
  } catch {
    return `cron ${expression}`;
  }
}

/** A step starts again with each hour, day or month, so one of 45 minutes is not "every 45 minutes". */
function withUnevenStepsListed(text: string, { name, lowest, highest }: CronField): string {
  return text.replace(/(?<=^|,)(?:\*|(\d+)(?:-(\d+))?)\/(\d+)(?=,|$)/g, (whole, from, to, by) => {
    const [start, end, step] = [Number(from ?? lowest), Number(to ?? highest), Number(by)];
    const isWhole = end === highest && start - lowest < step;
    const isEven = isWhole && !name.endsWith('day') && (highest - lowest + 1) % step === 0;
    if (step === 1 || isEven || start > end) return whole;
    const length = Math.floor((end - start) / step) + 1;
    const values = Array.from({ length }, (_, i) => start + i * step);
    // Sunday is both 0 and 7.
    return [...new Set(values.map((value) => (name === 'weekday' ? value % 7 : value)))].join();
  });
}
