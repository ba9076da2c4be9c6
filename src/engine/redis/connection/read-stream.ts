import { BLOCK_MS, type RedisConnection } from './redis-connection.js';

type Entries = [stream: string, entries: [id: string, fields: string[]][]][] | null;

/**
 * Hands on a stream's entries as they come, until its link fails. It reads from the start, since
 * starting at the end would miss what came while the link was opened.
 */
export async function readStream(
  redis: RedisConnection,
  linkName: 'news' | 'mail',
  name: string,
  hear: (entries: string[][], lastId: string) => void,
): Promise<never> {
  const link = redis.link(linkName);
  const stream = `${redis.config.prefix}:${name}`;
  for (let last = '0'; ; ) {
    const reply = await link.call('xread', 'BLOCK', `${BLOCK_MS}`, 'STREAMS', stream, last);
    const entries = (reply as Entries)?.[0]?.[1] ?? [];
    last = entries.at(-1)?.[0] ?? last;
    hear(
      entries.map(([, fields]) => fields),
      last,
    );
  }
}
