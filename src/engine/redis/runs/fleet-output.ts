// Takes a followed run's output from the daemon that runs it to the one that its reader talks to.

import {
  KEPT_MS,
  type OutputPiece,
  type OutputShelf,
  PIECES_PER_READ,
} from '../../runs/followed-output.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import { defineScript, queueOf } from '../scripts/script.js';

const KEY = `local key = keysOf(given.queue) .. '@output:' .. given.id\n`;

/** A full Redis refuses it, since runs matter more. It is never sent twice. */
const addPiece = defineScript<{ queue: string; id: string }, null>(
  'print',
  `${KEY}call('RPUSH', key, ARGV[2])\ncall('PEXPIRE', key, ${KEPT_MS})`,
);

const readPieces = defineScript<{ queue: string; id: string; from: number }, string[]>(
  'printed',
  `${KEY}call('PEXPIRE', key, ${KEPT_MS})
return call('LRANGE', key, given.from, given.from + ${PIECES_PER_READ - 1})`,
);

export function fleetOutput(redis: RedisConnection): OutputShelf {
  return {
    // On the link of the run's release, so all of it is there when the run has ended.
    add: ({ job, id }, piece) =>
      void redis.run('runs', addPiece, { queue: queueOf(job), id }, piece.join()).catch(() => {}),
    async read({ job, id }, from) {
      const texts = await redis.ask('runs', readPieces, { queue: queueOf(job), id, from });
      return texts.map((text) => text.split(',') as OutputPiece);
    },
  };
}
