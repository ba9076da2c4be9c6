import { randomUUID } from 'node:crypto';
import { TimeoutError } from '../../../base/errors.js';
import { delay } from '../../time/timers.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import { answerQuestion, lookForAnswers, QUESTION_NEWS } from '../scripts/asking.js';
import type { News } from './news.js';
import type { Roster } from './roster.js';

const LOOK_MS = 10;
/** News can be missed, so a question is put again. */
const [LOOKS_PER_ASKING, MAX_LOOKS] = [50, 200];

/** Lets a daemon read what only another has on its disk. Nothing of it stays in Redis. */
export class Questions {
  readonly #redis: RedisConnection;
  readonly #roster: Roster;
  readonly #news: News;

  constructor(redis: RedisConnection, roster: Roster, news: News) {
    this.#redis = redis;
    this.#roster = roster;
    this.#news = news;
  }

  /** An empty answer says that this daemon does not know. */
  answerWith(answer: (question: string) => string): void {
    const daemon = this.#roster.ownId;
    const reply = async (news: string) => {
      const [token, asked, question]: [string, string[], string] = JSON.parse(news);
      if (asked.includes(daemon))
        await this.#redis.run('runs', answerQuestion, { token, daemon }, answer(question));
    };
    this.#news.asked.connect((news) => void reply(news).catch(() => {}));
  }

  /** Asks the other daemons of a host, and resolves with the first answer that is not empty. */
  async ask(host: string, question: string): Promise<string | undefined> {
    const { peers, ownId } = this.#roster;
    const onHost = peers.filter(({ record }) => record.host === host && !record.hasStopped);
    if (onHost.length === 0) throw new TimeoutError('no daemon is running there');
    const daemons = onHost.map(({ id }) => id).filter((id) => id !== ownId);
    const token = randomUUID();
    const news = QUESTION_NEWS + encodeURIComponent(JSON.stringify([token, daemons, question]));
    for (let look = 0; daemons.length > 0; look++) {
      if (look === MAX_LOOKS) throw new TimeoutError('its daemon does not answer');
      const given = { token, daemons, news: look % LOOKS_PER_ASKING === 0 ? news : undefined };
      const answer = await this.#redis.ask('runs', lookForAnswers, given);
      if (answer !== null) return answer || undefined;
      await delay(LOOK_MS);
    }
    return undefined;
  }
}
