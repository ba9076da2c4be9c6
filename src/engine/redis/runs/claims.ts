import { randomBytes } from 'node:crypto';
import { now } from '../../../base/clock.js';
import type { Executor } from '../../runs/executor.js';
import type { Outcome } from '../../runs/run.js';
import { CANCELLED } from '../../runs/run-steps.js';
import { type PendingTimer, runAfter, runAfterReading } from '../../time/timers.js';
import type { FleetTiming } from '../fleet/timing.js';
import type { Cancel, Holdings } from '../scripts/beat.js';
import type { Claim, Standing } from '../scripts/running.js';

const OUT_OF_TOUCH: Outcome = {
  state: 'interrupted',
  reason: 'its daemon lost touch with Redis while it was running',
};

/**
 * The runs that this daemon has taken and not released. Each beat renews its lease on all of them.
 * If the lease runs out it ends their attempts, before any other daemon is free to start them again.
 */
export class Claims {
  readonly daemon: string;
  /** It changes after each gap in the lease. */
  lease = 0;
  readonly #life = randomBytes(6).toString('base64url');
  readonly #executor: Executor;
  readonly #timing: FleetTiming;
  readonly #held = new Set<Claim>();
  readonly #countByQueue = new Map<string, number>();
  /** By the id of the run. */
  readonly #executing = new Map<string, Claim>();
  /** For each attempt: what puts its run back in a Redis that has lost it. */
  readonly #restorers = new Map<Claim, () => void>();
  readonly #taking = new Set<string>();
  #serial = 0;
  #leaseEnd = -Infinity;
  #leaseTimer: PendingTimer | undefined;

  constructor(daemon: string, executor: Executor, timing: FleetTiming) {
    this.daemon = daemon;
    this.#executor = executor;
    this.#timing = timing;
  }

  get size(): number {
    return this.#held.size;
  }

  get hasLease(): boolean {
    return now() < this.#leaseEnd;
  }

  hasLeaseSince(lease: number): boolean {
    return lease === this.lease && this.hasLease;
  }

  get lockMs(): number {
    return this.#timing.lockMs;
  }

  get holdings(): Holdings {
    return {
      daemon: this.daemon,
      life: this.#life,
      serial: this.#serial,
      taking: Object.fromEntries(Array.from(this.#taking, (token) => [token, true])),
      claims: [...this.#held],
    };
  }

  /** Those whose attempts are under way. */
  get executing(): Claim[] {
    return [...this.#executing.values()];
  }

  countIn(queue: string): number {
    return this.#countByQueue.get(queue) ?? 0;
  }

  isExecuting(id: string): boolean {
    return this.#executing.has(id);
  }

  /** Runs that get the token, and are not added by the time that `take` ends, go back at a beat. */
  async withToken(take: (token: string) => Promise<void>): Promise<void> {
    const token = `${this.daemon}:${this.#life}:${this.#serial++}`;
    this.#taking.add(token);
    await take(token).finally(() => this.#taking.delete(token));
  }

  add(claim: Claim): void {
    this.#held.add(claim);
    this.#countByQueue.set(claim.queue, this.countIn(claim.queue) + 1);
  }

  delete(claim: Claim): void {
    if (this.#held.delete(claim))
      this.#countByQueue.set(claim.queue, this.countIn(claim.queue) - 1);
  }

  /** Lets the attempt be ended, for as long as it lasts. */
  execute(claim: Claim, attempt: Promise<Outcome>, restore?: () => void): Promise<Outcome> {
    this.#executing.set(claim.id, claim);
    if (restore) this.#restorers.set(claim, restore);
    return attempt.finally(() => {
      this.#executing.delete(claim.id);
      this.#restorers.delete(claim);
    });
  }

  /** Takes the answer to a beat. */
  renew(
    claims: readonly Claim[],
    standings: readonly Standing[],
    cancels: readonly Cancel[],
    sentAt: number,
  ): void {
    const { leaseMs, killMs } = this.#timing;
    // After a gap in the lease, a run may be gone because another daemon has finished it.
    if (!this.hasLease) {
      this.#restorers.clear();
      this.lease++;
    }
    this.#leaseEnd = sentAt + leaseMs;
    this.#leaseTimer?.cancel();
    this.#leaseTimer = runAfter(this.#leaseEnd - now(), () => {
      // An attempt that ended while this daemon was frozen keeps its result.
      this.#leaseTimer = runAfterReading(() => {
        for (const claim of this.#executing.values()) this.#end(claim, sentAt + killMs - now());
      });
    });
    for (const [i, claim] of claims.entries()) {
      if (this.#executing.get(claim.id) !== claim) continue;
      if (standings[i] === 'lost') this.#end(claim, 0);
      else if (standings[i] === 'gone') this.#restorers.get(claim)?.();
    }
    for (const [id, reason] of cancels)
      if (this.isExecuting(id))
        this.#executor.abort(id, { ...CANCELLED, ...(reason && { reason }) });
  }

  close(): void {
    this.#leaseTimer?.cancel();
  }

  #end(claim: Claim, graceMs: number): void {
    this.#executor.abort(claim.id, OUT_OF_TOUCH);
    runAfter(
      graceMs,
      () => this.#executing.get(claim.id) === claim && this.#executor.kill(claim.id),
    );
  }
}
