import { now } from '../../../base/clock.js';
import { codeOf, LoopdError, UnsupportedError } from '../../../base/errors.js';
import { Signal } from '../../../index.js';
import type { EngineLog } from '../../runs/engine-log.js';
import { runAfter } from '../../time/timers.js';
import { describeRedis, type RedisConfig } from '../redis-config.js';
import type { Script, ScriptForEach } from '../scripts/script.js';
import { Dialler } from './dialler.js';
import { findDurabilityRisks } from './durability.js';
import { callsForNewConnection, explainError } from './explain-error.js';
import { FleetClock } from './fleet-clock.js';
import { GatheredCalls } from './gathered-calls.js';
import type { Link } from './link.js';
import { type Primary, PrimaryFinder } from './primary-finder.js';

/**
 * Runs can be large, so they have a link of their own, and beats never wait behind them. The links
 * for news and for the replies to calls are blocked until there are some.
 */
export type LinkName = 'control' | 'runs' | 'news' | 'mail';

/** How long a link waits for a stream. A proxy may close a connection that is quiet for long. */
export const BLOCK_MS = 30_000;
const LEAST_PATIENCE_MS = 2000;
const MAX_ROUND_TRIP_MS = 10_000;
const SILENT_LINK_MS = 5000;
/** Whatever failed is tried again at each beat, so a problem that lasts is renewed within this. */
const PROBLEM_LASTS_MS = 2500;

/**
 * The way to Redis, which may be away at any time. Nothing here waits for it to come back, or sends
 * anything twice. Every error is REDIS_AWAY, and none holds the password.
 */
export class RedisConnection {
  /** There is a new connection, perhaps to another server. It counts from its first beat. */
  readonly opened = new Signal();
  readonly wentAway = new Signal();
  readonly clock = new FleetClock();
  readonly config: RedisConfig;
  readonly name: string;
  readonly #log: EngineLog;
  readonly #dialler: Dialler;
  readonly #links = new Map<LinkName, Link>();
  readonly #warnings = new Set<string>();
  readonly #gathered = new Map<object, unknown>();
  readonly #meanwhile: string;
  #primary: Primary | undefined;
  #awayBecause: string | undefined;
  #lastProblem: { message: string; at: number } | undefined;
  /** How long a beat has lately taken at the worst. */
  #roundTripMs = 0;
  /** Whether a beat has been answered on the present connection. */
  #hasAnswered = false;
  #hasFailed = false;
  #isClosed = false;

  private constructor(
    config: RedisConfig,
    log: EngineLog,
    finder: PrimaryFinder,
    meanwhile: string,
  ) {
    this.#meanwhile = meanwhile;
    this.config = config;
    this.name = describeRedis(config.address);
    this.#log = log;
    this.#awayBecause = this.#explain(new Error('it has not answered yet'));
    this.#dialler = new Dialler(finder, {
      found: (primary) => this.#adopt(primary),
      failed: (error) => this.#goAway(error),
    });
    this.#dialler.start();
  }

  /** @param meanwhile What the log adds when Redis goes away. */
  static async open(config: RedisConfig, log: EngineLog, meanwhile = ''): Promise<RedisConnection> {
    const { Redis } = await import('ioredis').catch((cause) => {
      if (!/MODULE_NOT_FOUND$/.test(String(codeOf(cause)))) throw cause;
      const message = 'Redis needs one more package. Run "npm install ioredis" beside loopd';
      throw new UnsupportedError(message, { cause });
    });
    return new RedisConnection(config, log, new PrimaryFinder(config, Redis), meanwhile);
  }

  /** Whether there is a connection to beat on, answering or not. */
  get isOpen(): boolean {
    return this.#primary !== undefined;
  }

  get isConnected(): boolean {
    return this.#awayBecause === undefined;
  }

  /** Whether it has ever been away, other than before its first answer. */
  get hasFailed(): boolean {
    return this.#hasFailed;
  }

  get roundTripMs(): number {
    return this.#roundTripMs;
  }

  /** Why it is away, or what it is refusing. */
  get problem(): string | undefined {
    const { message, at = -Infinity } = this.#lastProblem ?? {};
    return this.#awayBecause ?? (now() - at < PROBLEM_LASTS_MS ? message : undefined);
  }

  /** Waits for the answer for as long as the link lives. */
  async run<Given, Reply>(
    link: LinkName,
    script: Script<Given, Reply>,
    given: Given,
    ...texts: string[]
  ): Promise<Reply> {
    const primary = this.#primary;
    if (!primary) throw this.#awayError();
    try {
      return await this.link(link).run(script, given, texts, this.clock.virtualTime);
    } catch (error) {
      if (this.#primary === primary && callsForNewConnection(error)) this.#drop(error);
      if (this.#primary !== primary) throw this.#awayError();
      throw new LoopdError('REDIS_AWAY', this.report(error));
    }
  }

  /** `run` on the link for runs, in one script with the others that are asked for in this tick. */
  runWithOthers<Given, Reply>(
    script: ScriptForEach<Given, Reply>,
    given: Given,
    text: string,
  ): Promise<Reply> {
    const calls =
      (this.#gathered.get(script) as GatheredCalls<Given, Reply> | undefined) ??
      new GatheredCalls((givens: Given[], texts) => this.run('runs', script, givens, ...texts));
    this.#gathered.set(script, calls);
    return calls.add(given, text);
  }

  /** `run` for when someone is waiting. It rejects as soon as Redis is away. */
  ask<Given, Reply>(
    link: LinkName,
    script: Script<Given, Reply>,
    given: Given,
    ...texts: string[]
  ): Promise<Reply> {
    return new Promise((resolve, reject) => {
      if (!this.isConnected) throw this.#awayError();
      const away = this.wentAway.connect(() => reject(this.#awayError()));
      this.run(link, script, given, ...texts)
        .then(resolve, reject)
        .finally(() => away.close());
    });
  }

  /**
   * `run` for the script by which Redis is judged to be there. While its answer is overdue, Redis
   * counts as away, and the connection is replaced if a new one is answered first.
   */
  async beat<Given, Reply>(
    script: Script<Given, Reply>,
    given: Given,
    ...texts: string[]
  ): Promise<Reply> {
    const [primary, sentAt] = [this.#primary, now()];
    if (!primary) throw this.#awayError();
    const patience = this.#patienceMs;
    const runs = this.#links.get('runs');
    if (runs?.isSilentFor(SILENT_LINK_MS + 2 * patience)) runs.close(new Error('a link went dead'));
    const mail = this.#links.get('mail');
    if (mail?.isSilentFor(BLOCK_MS + SILENT_LINK_MS + 2 * patience)) mail.close();
    let isPending = true;
    // If this thread was held up, the answer may be there unread.
    const overdue = runAfter(patience, () => setImmediate(() => isPending && this.#seekAnother()));
    try {
      const reply = await primary.link.run(script, given, texts, this.clock.virtualTime);
      const tookMs = Math.min(now() - sentAt, MAX_ROUND_TRIP_MS);
      this.#roundTripMs = Math.max(tookMs, 0.8 * this.#roundTripMs);
      if (this.#primary === primary) this.#comeBack();
      return reply;
    } catch (error) {
      if (this.#primary === primary && callsForNewConnection(error)) this.#drop(error);
      else if (this.#primary === primary) this.#seekAnother(error);
      throw this.#awayError();
    } finally {
      isPending = false;
      overdue.cancel();
    }
  }

  /** Opens it again if the server has closed it, as one does with a link that is idle. */
  link(name: LinkName): Link {
    if (!this.#primary) throw this.#awayError();
    if (name === 'control') return this.#primary.link;
    const old = this.#links.get(name);
    const link = old && !old.isClosed ? old : this.#primary.openLink();
    this.#links.set(name, link);
    return link;
  }

  /** Puts a problem in the log and in `status`, and returns its text. */
  report(error: unknown): string {
    const message = this.#explain(error);
    this.#lastProblem = { message, at: now() };
    if (!this.#isClosed) this.#log.trouble(message);
    return message;
  }

  close(): void {
    this.#isClosed = true;
    this.#drop(new Error('the daemon has stopped'));
  }

  get #patienceMs(): number {
    return Math.max(LEAST_PATIENCE_MS, 3 * this.#roundTripMs);
  }

  #adopt(primary: Primary): void {
    // One that is overtaken at its first beat may only have needed longer for it.
    if (this.#primary && !this.#hasAnswered)
      this.#roundTripMs = Math.min(this.#patienceMs, MAX_ROUND_TRIP_MS);
    this.#hasAnswered = false;
    this.#closeLinks();
    this.#primary = primary;
    primary.link.closed.connect((cause) => this.#primary === primary && this.#drop(cause));
    this.opened.emit();
    void this.#warnOfRisks(primary.link);
  }

  async #warnOfRisks(link: Link): Promise<void> {
    const risks = (await findDurabilityRisks(link)).filter((risk) => !this.#warnings.has(risk));
    for (const risk of risks) this.#warnings.add(risk);
    if (risks.length > 0)
      this.#log.logger.warn({}, `${this.name} can lose runs. ${risks.join('. ')}`);
  }

  #comeBack(): void {
    this.#hasAnswered = true;
    if (this.isConnected) return;
    this.#dialler.stop();
    this.#awayBecause = undefined;
    this.#lastProblem = undefined;
    this.#log.logger.info({}, `connected to ${this.name}`);
  }

  #goAway(error: unknown): void {
    this.#awayBecause = this.#explain(error);
    this.#hasFailed = true;
    if (!this.#isClosed) this.#log.trouble(this.#awayBecause + this.#meanwhile);
    this.wentAway.emit();
  }

  #seekAnother(error: unknown = new Error('it does not answer')): void {
    this.#goAway(error);
    if (this.#isClosed) this.#dialler.stop();
    else this.#dialler.start();
  }

  #drop(cause: unknown): void {
    this.#closeLinks();
    this.#seekAnother(cause);
  }

  #closeLinks(): void {
    const links = [this.#primary?.link, ...this.#links.values()];
    this.#primary = undefined;
    this.#links.clear();
    for (const link of links) link?.close();
  }

  #explain(error: unknown): string {
    return `${this.name}: ${explainError(error, this.config, this.clock.isKnown)}`;
  }

  #awayError(): LoopdError {
    return new LoopdError('REDIS_AWAY', this.#awayBecause ?? `${this.name}: it was away`);
  }
}
