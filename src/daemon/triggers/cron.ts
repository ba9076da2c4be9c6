import { wallNow } from '../../base/clock.js';
import type { Transaction } from '../../engine/store/transaction.js';
import { onClockSetBack } from '../../engine/time/clock-steps.js';
import { cronSchedule } from '../../engine/time/cron-schedule.js';
import { missedSlots, passedSlots, withDelay } from '../../engine/time/passed-slots.js';
import { type PendingTimer, runAt } from '../../engine/time/timers.js';
import type { Subscription } from '../../index.js';
import { checkCron } from './cron-expression.js';
import { cronWarnings } from './cron-warnings.js';
import { describeJitter, type Jittered, jitterKey, resolveJitter } from './jitter.js';
import { catchUpKey, timezoneKey } from './shared-keys.js';
import type { TriggerJob } from './trigger-job.js';
import { type ArmedTrigger, armedAtStart, defineTrigger } from './trigger-kind.js';

interface CronConfig extends Jittered {
  readonly kind: 'cron';
  readonly expression: string;
  readonly timezone: string | undefined;
  readonly catchUp: boolean;
}

/** As in cron, a larger step back is a correction, after which times of day come round again. */
const CORRECTION_MS = 3 * 3_600_000;

export const cron = defineTrigger({
  key: 'cron',
  schema: (values) => ({
    cron: values
      .oneOrList(values.text.transform(values.parsedBy(checkCron)))
      .default([])
      .describe('Five or six cron fields, or a macro such as @daily.'),
    timezone: timezoneKey(values),
    catchUp: catchUpKey(values),
    jitter: jitterKey(values),
  }),
  resolve: ({ cron, timezone, catchUp, jitter }, source) =>
    cron.map((expression, i): CronConfig => {
      for (const warning of cronWarnings(expression)) source.warn(warning, 'cron', i);
      return { kind: 'cron', expression, timezone, catchUp, ...resolveJitter(jitter, source) };
    }),
  describe: (config) => describe(config) + describeJitter(config),
  fleetWide: 'always',
  prepare: (config, { job }) => armedAtStart(() => new ArmedCron(config, job)),
  *times({ expression, timezone, delay = 0 }, now) {
    const slotAfter = cronSchedule(expression, timezone);
    for (let slot = slotAfter(now - delay); slot !== undefined; slot = slotAfter(slot))
      yield slot + delay;
  },
  timezone: ({ timezone }) => timezone,
  schedule: ({ expression, timezone, catchUp, delay }) => ({
    catchUp,
    repeat: { expression, timezone, ...(delay && { delay }) },
  }),
});

/** It is part of the stored format too: the subject under which slots are remembered. */
function describe({ expression, timezone }: CronConfig): string {
  return `${expression}${timezone ? ` (${timezone})` : ''}`;
}

/**
 * Fires each slot once. However many slots a sleep, a step or a downtime passes over, they count as
 * one. Slots are reckoned and remembered without the jitter, so that a change to it repeats none.
 */
class ArmedCron implements ArmedTrigger {
  readonly #job: TriggerJob;
  readonly #subject: string;
  readonly #slotAfter: (time: number) => number | undefined;
  readonly #delay: number;
  readonly #steps: Subscription;
  #slot: number | undefined;
  #event: PendingTimer | undefined;

  constructor(config: CronConfig, job: TriggerJob) {
    this.#job = job;
    this.#subject = `cron ${describe(config)}`;
    this.#slotAfter = cronSchedule(config.expression, config.timezone);
    this.#delay = config.delay ?? 0;
    const now = this.#now();
    const lastDelay = this.#replaceDelay();
    const coveredUntil = job.state.get<number>('slot', this.#subject);
    const missed = coveredUntil === undefined ? undefined : this.#slotAfter(coveredUntil);
    if (missed !== undefined && missed <= now) {
      // A slot that was still waiting out a longer delay has not been missed.
      const runs = config.catchUp || missed + lastDelay > wallNow();
      this.#fire(missed, runs);
    } else if (coveredUntil === undefined)
      job.write((tx) => this.#cover(tx, now)).catch((error) => job.warn(error));
    // A clock that went back a little while we were down must not bring a slot round again.
    this.#plan(
      coveredUntil !== undefined && coveredUntil - wallNow() < CORRECTION_MS
        ? Math.max(coveredUntil, now)
        : now,
    );

    const keepsPace = /^(@hourly|\*|\S+ \*|\S+ \S+ \*( \S+){3}$)/i.test(config.expression);
    this.#steps = onClockSetBack(
      (ms) => (keepsPace || ms >= CORRECTION_MS) && this.#plan(this.#now()),
    );
  }

  next(): number | undefined {
    return this.#slot === undefined ? undefined : this.#slot + this.#delay;
  }

  close(): void {
    this.#event?.cancel();
    this.#steps.close();
  }

  /** The slots up to this time are due. */
  #now(): number {
    return wallNow() - this.#delay;
  }

  /** Stores the delay, and returns the one that the schedule had before. */
  #replaceDelay(): number {
    const job = this.#job;
    const last = job.state.get<number>('jitter', this.#subject) ?? 0;
    if (last !== this.#delay)
      job
        .write((tx) => job.state.set(tx, 'jitter', this.#subject, this.#delay))
        .catch((error) => job.warn(error));
    return last;
  }

  #plan(after: number): void {
    const slot = this.#slotAfter(after);
    this.#slot = slot;
    this.#event?.cancel();
    if (slot === undefined) return;
    this.#event = runAt(slot + this.#delay, () => {
      this.#fire(slot, true);
      this.#plan(Math.max(slot, this.#now()));
    });
  }

  #fire(slot: number, runs: boolean): void {
    const [until, delay] = [Math.max(slot, this.#now()), this.#delay];
    // Slots are at least a second apart.
    const passed =
      !runs || until - slot >= 1000
        ? passedSlots(withDelay(this.#slotAfter, delay), slot + delay, until + delay)
        : undefined;
    const skip = passed && !runs ? missedSlots('the daemon was not running', passed) : undefined;
    if (runs && passed && passed.count > 1)
      this.#job.info(`one late run stands for ${passed.words}`);
    this.#job.fire(
      { type: 'cron', time: slot + this.#delay },
      { source: 'cron', skip, remember: (tx) => this.#cover(tx, until) },
    );
  }

  #cover(tx: Transaction, until: number): true {
    this.#job.state.set(tx, 'slot', this.#subject, until);
    return true;
  }
}
