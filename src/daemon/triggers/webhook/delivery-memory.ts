import { wallNow } from '../../../base/clock.js';
import { digest } from '../../../engine/store/digest.js';
import type { Transaction } from '../../../engine/store/transaction.js';
import { shareThread } from '../../../engine/time/share-thread.js';
import type { SharedId, TriggerJob } from '../trigger-job.js';

export interface DeliveryMark {
  readonly run: string;
  readonly at: number;
  /** `events` or `match` left it out, so it may still run if it comes again under another config. */
  readonly filtered?: true | undefined;
}

const KIND = 'delivery';
/** As long as Redis remembers the id of a run for a fleet. */
const KEEP_MS = 30 * 86_400_000;

/** The ids of the deliveries that one job has had. */
export class DeliveryMemory {
  readonly #job: TriggerJob;

  constructor(job: TriggerJob) {
    this.#job = job;
  }

  /** Every daemon of a fleet gives the delivery's run this id, and Redis takes it once. */
  sharedId(id: string): SharedId {
    return { id: `once-${digest(`${this.#job.name}\n${id}`)}`, rememberedFor: '30 days' };
  }

  get(id: string): DeliveryMark | undefined {
    return this.#job.state.get(KIND, id);
  }

  set(tx: Transaction, id: string, mark: DeliveryMark): void {
    this.#job.state.set(tx, KIND, id, mark);
  }

  async prune(signal: AbortSignal): Promise<void> {
    const { state } = this.#job;
    const isOld = (mark: DeliveryMark | undefined) => mark && mark.at < wallNow() - KEEP_MS;
    for (const page of state.entries<DeliveryMark>(KIND)) {
      const old = page.filter(([, mark]) => isOld(mark));
      const forget = (tx: Transaction) => {
        for (const [id] of old) if (isOld(this.get(id))) state.delete(tx, KIND, id);
      };
      await (old.length > 0 ? this.#job.write(forget) : shareThread());
      if (signal.aborted) return;
    }
  }
}
