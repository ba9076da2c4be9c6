import { wallNow } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import type { Transaction } from '../../engine/store/transaction.js';
import { onClockSetBack, SMALLEST_STEP_MS } from '../../engine/time/clock-steps.js';
import { checkCron } from '../../engine/time/cron-expression.js';
import { cronSchedule } from '../../engine/time/cron-schedule.js';
import {
  MAX_CAUGHT_UP,
  missedSlots,
  type PassedSlots,
  passedSlots,
  pastCatchingUp,
  withDelay,
} from '../../engine/time/passed-slots.js';
import { type PendingTimer, runAfter, runAt } from '../../engine/time/timers.js';
import type { Subscription } from '../../index.js';
import { cronWarnings } from './cron-warnings.js';
import { cronInWords } from './cron-words.js';
import { describeJitter, type Jittered, jitterKey, resolveJitter } from './jitter.js';
import { catchUpKey, timezoneKey } from './shared-keys.js';
import type { TriggerJob } from './trigger-job.js';
import { defineTrigger, type Trigger } from './trigger-kind.js';

interface CronConfig extends Jittered {
  readonly kind: 'cron';
  readonly expression: string;
  readonly timezone: string | undefined;
  readonly catchUp: boolean | 'all';
}

/** As in cron, a larger step back is a correction, after which times of day come round again. */
const CORRECTION_MS = 3 * 3_600_000;
const RETRY_MS = 1000;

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
  inWords: (config) => cronInWords(config.expression, config.timezone) + describeJitter(config),
  fleetWide: 'always',
  prepare: (config, { job }) => new CronTrigger(config, job),
  *times({ expression, timezone, delay = 0 }, now) {
    const slotAfter = cronSchedule(expression, timezone);
    for (let slot = slotAfter(now - delay); slot !== undefined; slot = slotAfter(slot))
      yield slot + delay;
  },
  timezone: ({ timezone }) => timezone,
  // The slots that pass meanwhile are not missed.
  switchOff(tx, state) {
    for (const subject of [...state.subjects('slot')].flat()) state.delete(tx, 'slot', subject);
  },
  schedule: ({ expression, timezone, catchUp, delay }) => ({
    catchUp: catchUp !== false,
    ...(catchUp === 'all' && { runsEverySlot: true }),
    repeat: { expression, timezone, ...(delay && { delay }) },
  }),
});

/** It is part of the stored format too: the subject under which slots are remembered. */
function describe({ expression, timezone }: CronConfig): string {
  return `${expression}${timezone ? ` (${timezone})` : ''}`;
}

/**
 * Fires each slot once. However many slots a sleep, a step or a downtime passes over, they count as
 * one, unless it has `catchUp: all`. Slots are reckoned and remembered without the jitter, so that a change to it repeats none.
 */
class CronTrigger implements Trigger {
  readonly #config: CronConfig;
  readonly #job: TriggerJob;
  readonly #subject: string;
  readonly #slotAfter: (time: number) => number | undefined;
  readonly #delay: number;
  #steps: Subscription | undefined;
  #slot: number | undefined;
  #event: PendingTimer | undefined;
  /** The clock has been set back, so slots that are accounted for come round again. */
  #mayRepeat = false;
  #isClosed = false;
  /** With `catchUp: all`: how many slots in a row had passed by the time that they were planned. */
  #late = 0;

  constructor(config: CronConfig, job: TriggerJob) {
    this.#config = config;
    this.#job = job;
    this.#subject = `cron ${describe(config)}`;
    this.#slotAfter = cronSchedule(config.expression, config.timezone);
    this.#delay = config.delay ?? 0;
  }

  /** It reads its marks in a write, since the trigger that it replaces may have one on its way. */
  async start(): Promise<void> {
    const [job, startedAt] = [this.#job, wallNow()];
    const read = () => ({
      coveredUntil: this.#coveredUntil(),
      lastDelay: this.#notedDelay(),
    });
    const marks = await job
      .write((tx) => {
        const found = read();
        if (found.coveredUntil === undefined) this.#cover(tx, startedAt - this.#delay);
        this.#noteDelay(tx);
        return found;
      })
      .catch((error) => job.warn(error));
    if (!this.#isClosed) this.#arm(startedAt, marks ?? read());
  }

  next(): number | undefined {
    return this.#slot === undefined ? undefined : this.#slot + this.#delay;
  }

  close(): void {
    // Its timer has not had its turn, and the next trigger would take the slot for one that was missed.
    if (!this.#isClosed && !this.#runsAll && this.#slot !== undefined && this.#slot <= this.#now())
      this.#fire(this.#slot, this.#now(), true);
    this.#isClosed = true;
    this.#event?.cancel();
    this.#steps?.close();
  }

  get #runsAll(): boolean {
    return this.#config.catchUp === 'all';
  }

  /** The slots up to this time are due. */
  #now(): number {
    return wallNow() - this.#delay;
  }

  #arm(startedAt: number, marks: { coveredUntil: number | undefined; lastDelay: number }): void {
    const { coveredUntil = startedAt - this.#delay, lastDelay } = marks;
    const missed = this.#slotAfter(coveredUntil);
    this.#mayRepeat = this.#comesRoundAgain(coveredUntil - startedAt);
    let after = this.#mayRepeat ? this.#now() : coveredUntil;
    if (!this.#runsAll && missed !== undefined && missed <= startedAt - this.#delay) {
      after = Math.max(missed, startedAt - this.#delay);
      // A slot that was still waiting out a longer delay has not been missed.
      this.#fire(missed, after, this.#config.catchUp !== false || missed + lastDelay > startedAt);
    }
    this.#plan(after);

    this.#steps = onClockSetBack((ms) => {
      if (!this.#comesRoundAgain(ms)) return;
      this.#mayRepeat = true;
      this.#plan(this.#now());
    });
  }

  /** Whether its slots do when the clock is set back so far, while the daemon is running or not. */
  #comesRoundAgain(ms: number): boolean {
    const keepsPace = /^(@hourly|\*|\S+ \*|\S+ \S+ \*( \S+){3}$)/i.test(this.#config.expression);
    return ms >= (keepsPace ? SMALLEST_STEP_MS : CORRECTION_MS);
  }

  #plan(after: number): void {
    const slot = this.#slotAfter(after);
    this.#slot = slot;
    this.#event?.cancel();
    if (slot === undefined) return;
    this.#late = slot <= this.#now() ? this.#late + 1 : 0;
    this.#event = runAt(slot + this.#delay, () => {
      if (this.#runsAll) return this.#fireInTurn(slot);
      const until = Math.max(slot, this.#now());
      this.#fire(slot, until, true);
      return this.#plan(until);
    });
  }

  /** The next slot waits until this one is stored, so a refusal or a crash leaves no gap. */
  async #fireInTurn(slot: number): Promise<void> {
    const isPastLimit = this.#late > MAX_CAUGHT_UP;
    const until = isPastLimit ? this.#now() : slot;
    const skip = isPastLimit ? pastCatchingUp(this.#passed(slot, until)) : undefined;
    const event = { type: 'cron', time: slot + this.#delay };
    const timer = this.#event;
    const isStored = await this.#job
      .submit(event, { source: 'cron', skip, remember: this.#remembering(slot, until) })
      .then(
        () => true,
        (error) => this.#job.warn(`its slots are being held back: ${messageOf(error)}`),
      );
    if (this.#isClosed || this.#event !== timer) return;
    if (isStored) this.#plan(until);
    else this.#event = runAfter(RETRY_MS, () => this.#fireInTurn(slot));
  }

  #fire(slot: number, until: number, runs: boolean): void {
    // Slots are at least a second apart.
    const passed = !runs || until - slot >= 1000 ? this.#passed(slot, until) : undefined;
    const skip = passed && !runs ? missedSlots('the daemon was not running', passed) : undefined;
    if (runs && passed && passed.count > 1)
      this.#job.info(`one late run stands for ${passed.words}`);
    const remember = this.#remembering(slot, until);
    this.#job.fire({ type: 'cron', time: slot + this.#delay }, { source: 'cron', skip, remember });
  }

  #passed(first: number, until: number): PassedSlots {
    const delay = this.#delay;
    return passedSlots(withDelay(this.#slotAfter, delay), first + delay, until + delay);
  }

  #remembering(slot: number, until: number): (tx: Transaction) => boolean {
    const mayRepeat = this.#mayRepeat;
    return (tx) => {
      const isNew = mayRepeat || slot > (this.#coveredUntil() ?? -Infinity);
      if (isNew) this.#cover(tx, until);
      this.#noteDelay(tx); // The disk may have refused that at the start.
      return isNew;
    };
  }

  #coveredUntil(): number | undefined {
    return this.#job.state.get<number>('slot', this.#subject);
  }

  #notedDelay(): number {
    return this.#job.state.get<number>('jitter', this.#subject) ?? 0;
  }

  #noteDelay(tx: Transaction): void {
    if (this.#notedDelay() !== this.#delay)
      this.#job.state.set(tx, 'jitter', this.#subject, this.#delay);
  }

  #cover(tx: Transaction, until: number): void {
    this.#job.state.set(tx, 'slot', this.#subject, until);
  }
}
