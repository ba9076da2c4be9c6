import { wallNow } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import { digest } from '../../engine/store/digest.js';
import type { Transaction } from '../../engine/store/transaction.js';
import { runAt } from '../../engine/time/timers.js';
import { parseDate } from '../settings/dates.js';
import { describeJitter, jitterKey, resolveJitter } from './jitter.js';
import { catchUpKey, timezoneKey } from './shared-keys.js';
import type { TriggerJob } from './trigger-job.js';
import { type ArmedTrigger, armedAtStart, defineTrigger } from './trigger-kind.js';

const MISSED = 'the daemon was not running at its time (catchUp would run it late)';

export const at = defineTrigger({
  key: 'at',
  schema: (values) => ({
    at: values
      .oneOrList(values.text)
      .default([])
      .describe('Run once, at a date such as 2030-12-31 18:00.'),
    timezone: timezoneKey(values),
    catchUp: catchUpKey(values),
    jitter: jitterKey(values),
  }),
  resolve: ({ at, timezone, catchUp, jitter }, source) =>
    at.flatMap((text, i) => {
      try {
        return [
          {
            kind: 'at',
            date: parseDate(text, timezone),
            catchUp: catchUp !== false,
            ...resolveJitter(jitter, source),
          },
        ];
      } catch (error) {
        source.report(messageOf(error), 'at', i);
        return [];
      }
    }),
  describe: (config) => new Date(config.date).toISOString() + describeJitter(config),
  inWords(config) {
    const date = new Date(config.date)
      .toISOString()
      .replace(/T([\d:]+?)(:00)?\.\d+Z/, ' at $1 UTC');
    return `Once, on ${date}${describeJitter(config)}`;
  },
  fleetWide: 'always',
  prepare: ({ date, delay = 0, catchUp }, { job }) =>
    armedAtStart(() => armDate(job, date, date + delay, catchUp)),
  times: ({ date, delay = 0 }, now) => (date + delay > now ? [date + delay] : []),
});

/** The run is known by its date as written, so that a change to the jitter does not repeat it. */
function armDate(job: TriggerJob, date: number, due: number, catchUp: boolean): ArmedTrigger {
  const remember = (tx: Transaction) => {
    if (job.state.get('date', `${date}`)) return false;
    job.state.set(tx, 'date', `${date}`, true);
    return true;
  };
  const id = `at-${date}-${digest(job.name).slice(0, 8)}`;
  const sharedId = { id, rememberedFor: 'ever' } as const;
  // A date that was still waiting out a longer delay has not been missed.
  const isMissed = Math.max(due, date + replaceDelay(job, date, due - date)) < wallNow();
  const skip = isMissed && !catchUp ? MISSED : undefined;
  let hasFired = false;
  const fire = () => {
    hasFired = true;
    job.fire({ type: 'at', time: due }, { source: 'at', sharedId, isDate: true, remember, skip });
  };
  const timer = runAt(due, fire);
  return {
    next: () => (due > wallNow() ? due : undefined),
    close() {
      timer.cancel();
      // Its timer has not had its turn, and the next trigger would take the date for one that was missed.
      if (!hasFired && due <= wallNow()) fire();
    },
  };
}

/** Stores the delay, and returns the one that the date had before. */
function replaceDelay(job: TriggerJob, date: number, delay: number): number {
  const last = job.state.get<number>('jitter', `at ${date}`) ?? 0;
  if (last !== delay)
    job.write((tx) => job.state.set(tx, 'jitter', `at ${date}`, delay)).catch((e) => job.warn(e));
  return last;
}
