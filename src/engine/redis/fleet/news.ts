import { Signal } from '../../../index.js';
import { readStream } from '../connection/read-stream.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import { QUESTION_NEWS } from '../scripts/asking.js';
import { FLEET_NEWS } from '../scripts/script.js';

/** Hears at once of what the next beat would find anyway. So it may miss things, and may fail. */
export class News {
  readonly aboutJob = new Signal<[job: string]>();
  readonly aboutFleet = new Signal();
  readonly asked = new Signal<[question: string]>();
  readonly #redis: RedisConnection;
  #isListening = false;

  constructor(redis: RedisConnection) {
    this.#redis = redis;
  }

  /** It goes on until its link fails. */
  listen(): void {
    if (this.#isListening) return;
    this.#isListening = true;
    readStream(this.#redis, 'news', '@news', (entries) => {
      for (const news of new Set(entries.map(([, value = '']) => value))) {
        if (news === FLEET_NEWS) this.aboutFleet.emit();
        else if (news.startsWith(QUESTION_NEWS))
          this.asked.emit(decodeURIComponent(news.slice(QUESTION_NEWS.length)));
        else this.aboutJob.emit(decodeURIComponent(news));
      }
    }).catch(() => {
      this.#isListening = false;
    });
  }
}
