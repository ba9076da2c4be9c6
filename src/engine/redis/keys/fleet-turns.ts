import { messageOf } from '../../../base/errors.js';
import { Serial } from '../../../base/serial.js';
import { Signal } from '../../../index.js';
import type { JobSettings } from '../../runs/job-settings.js';
import { Reach } from '../../runs/lookahead.js';
import { waitAtMost } from '../../time/timers.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import type { RedisQueueParts, ServedJobs } from '../redis-queue-parts.js';
import type { Claims } from '../runs/claims.js';
import { StopGate } from '../runs/stop-gate.js';
import { UNREADABLE_RECHECK_MS } from '../runs/stored-run.js';
import type { QueueState } from '../scripts/beat.js';
import type { Claim } from '../scripts/running.js';
import { queueOf } from '../scripts/script.js';
import type { SavedStep, TakenTurn } from '../scripts/turns.js';
import { FleetTurn, type FleetTurnParts } from './fleet-turn.js';
import { TurnCounts } from './turn-counts.js';
import { TurnExchange } from './turn-exchange.js';

export interface FleetTurnsParts extends RedisQueueParts {
  readonly redis: RedisConnection;
  readonly served: ServedJobs;
  readonly claims: Claims;
}

/** How long a suspect waits to have the process to itself. After that, a death is not held against it. */
const MAKING_ROOM_MS = 10_000;

/** Takes turns at the keys of durable jobs, as many as can start here at once, and sees them through. */
export class FleetTurns {
  readonly exchanged = new Signal();
  readonly counts: TurnCounts;
  readonly #parts: FleetTurnsParts;
  readonly #turnParts: FleetTurnParts;
  readonly #exchanges = new Map<string, TurnExchange>();
  readonly #reach = new Reach();
  /** The attempts of each turn, and then its saving. */
  readonly #working = new Set<Promise<unknown>>();
  readonly #saving = new Set<Promise<unknown>>();
  readonly #suspects = new Serial();
  #suspectCount = 0;
  /** From a beat that finds the fleet settled, until Redis is next away. */
  #isOpen = false;
  readonly #stop = new StopGate();

  constructor(parts: FleetTurnsParts) {
    const { redis, claims, executor, runs } = parts;
    this.#parts = parts;
    this.counts = new TurnCounts(redis, parts);
    this.#turnParts = {
      ...{ redis, claims, executor, runs, counts: this.counts },
      stop: this.#stop,
      save: (job, save) => this.#exchangeOf(job).save(save),
    };
    executor.freed.connect(() => this.#lookAtAll());
    redis.wentAway.connect(() => {
      this.#isOpen = false;
    });
  }

  /** Whether the others should leave it a share of the keys. */
  get isTaking(): boolean {
    return !this.#stop.isClosed && !this.#parts.database.isRefusing;
  }

  /** Call it at each beat. */
  resume(): void {
    this.counts.resume();
    for (const exchange of this.#exchanges.values()) exchange.resume();
  }

  /** Takes what a beat has found, once the fleet has settled. */
  open(states: ReadonlyMap<string, QueueState>): void {
    this.#isOpen = this.#parts.redis.isConnected;
    for (const [name, [, , , head, nextDue]] of states) {
      if (!this.#parts.served.get(name)?.job.methods) continue;
      if (head) this.notify(name);
      this.#exchangeOf(name).wantAt(nextDue);
    }
    this.#lookAtAll();
  }

  notify(name: string): void {
    if (this.#parts.served.get(name)?.job.methods) this.#exchangeOf(name).want();
  }

  /** Takes no more. It waits for the attempts that are running, and never for Redis. */
  async drain(): Promise<void> {
    this.#stop.close();
    this.counts.stop();
    for (const exchange of this.#exchanges.values()) exchange.stopTimers();
    await Promise.all(this.#working);
  }

  /** Resolves when Redis has all that has been done here. */
  async idle(): Promise<void> {
    await Promise.all(Array.from(this.#exchanges.values(), ({ idle }) => idle));
    await this.#suspects.run(() => {});
    await Promise.all(this.#saving);
  }

  #lookAtAll(): void {
    for (const exchange of this.#exchanges.values()) exchange.work();
  }

  #exchangeOf(name: string): TurnExchange {
    const exchange =
      this.#exchanges.get(name) ??
      new TurnExchange(name, {
        ...this.#parts,
        demand: () => this.#demandOf(name),
        onAnswered: () => this.exchanged.emit(),
        begin: (job, token, lease, turn) => this.#begin(job, token, lease, turn),
      });
    this.#exchanges.set(name, exchange);
    return exchange;
  }

  #demandOf(name: string) {
    const { served, executor, runs, database, claims } = this.#parts;
    const job = served.get(name)?.job;
    const performer = executor.performers.find(name);
    const isBarred =
      !this.#isOpen || this.#stop.isClosed || this.#suspectCount > 0 || !claims.hasLease;
    // A daemon that cannot record a failure leaves the keys to the others.
    if (isBarred || !job?.methods || !performer || database.isRefusing || runs.job(name).paused)
      return undefined;
    const reach = performer.mayRunAhead ? this.#reach.of(name) : 0;
    return { job, most: executor.roomFor(job), held: executor.runningOf(name), reach };
  }

  #begin(job: JobSettings, token: string, lease: number, taken: TakenTurn): void {
    const { claims, log, redis, served } = this.#parts;
    const [id, lane] = taken;
    const claim: Claim = { queue: queueOf(job.name), id, token, takes: 1, lane, isTurn: true };
    const giveBack = (...steps: SavedStep[]) =>
      this.#untilSaved(claim, this.#exchangeOf(job.name).save({ lane, token, steps }));
    claims.add(claim);
    let turn: FleetTurn;
    try {
      turn = new FleetTurn(this.#turnParts, job, claim, lease, taken);
    } catch (error) {
      log.trouble(`run ${id} cannot start: ${messageOf(error)}`, job.name);
      giveBack({ id, state: 'delayed', at: Math.ceil(redis.clock.now() + UNREADABLE_RECHECK_MS) });
      return;
    }
    const start = (isAlone?: boolean) => {
      // A reload may have changed its methods meanwhile.
      const isServed = served.get(job.name)?.job === job && !this.#stop.isClosed;
      const permit = isServed && this.#parts.executor.reserve(job);
      if (!permit) return giveBack();
      const working = turn.work(permit, isAlone).then(({ saved }) => {
        this.#working.delete(working);
        this.#reach.adjust(job.name, turn.length, taken[9].length / 2);
        this.#untilSaved(claim, saved);
      });
      this.#working.add(working);
      return working;
    };
    if (turn.isSuspect) void this.#alone(start);
    else void start();
  }

  async #alone(start: (isAlone: boolean) => unknown): Promise<void> {
    this.#suspectCount++;
    await this.#suspects.run(async () => {
      // Those that were taken with it start first.
      await new Promise(setImmediate);
      await waitAtMost(
        MAKING_ROOM_MS,
        Promise.all(this.#working).then(() => Promise.all(this.#saving)),
      );
      await start(this.#working.size === 0);
    });
    this.#suspectCount--;
    this.#lookAtAll();
  }

  #untilSaved(claim: Claim, saved: Promise<unknown>): void {
    const saving = saved.then(() => {
      this.#saving.delete(saving);
      this.#parts.claims.delete(claim);
    });
    this.#saving.add(saving);
  }
}
