import { Signal } from '../../../index.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import { FLEET_NEWS, newsKey } from '../scripts/script.js';

type Entries = [stream: string, entries: [id: string, fields: string[]][]][] | null;

/** A proxy may close a connection that is quiet for long. */
const BLOCK_MS = '30000';

/** Hears at once of what the next beat would find anyway. So it may miss things, and may fail. */
export class News {
  readonly aboutJob = new Signal<[job: string]>();
  readonly aboutFleet = new Signal();
  readonly #redis: RedisConnection;
  #isListening = false;

  constructor(redis: RedisConnection) {
    this.#redis = redis;
  }

  /** It goes on until its link fails. */
  listen(): void {
    if (this.#isListening) return;
    this.#isListening = true;
    void this.#read()
      .catch(() => {})
      .then(() => {
        this.#isListening = false;
      });
  }

  async #read(): Promise<never> {
    const link = this.#redis.link('news');
    const stream = newsKey(this.#redis.config.prefix);
    // The stream is short, and starting at its end would miss what came while the link was opened.
    for (let last = '0'; ; ) {
      const reply = await link.call('xread', 'BLOCK', BLOCK_MS, 'STREAMS', stream, last);
      const entries = (reply as Entries)?.[0]?.[1] ?? [];
      last = entries.at(-1)?.[0] ?? last;
      for (const news of new Set(entries.map(([, [, value = '']]) => value))) {
        if (news === FLEET_NEWS) this.aboutFleet.emit();
        else this.aboutJob.emit(decodeURIComponent(news));
      }
    }
  }
}
