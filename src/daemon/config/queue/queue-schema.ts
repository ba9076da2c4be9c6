// What the config's `queue` may say.

import { z } from 'zod';
import {
  flag,
  oneOrList,
  parsedBy,
  period,
  port,
  section,
  text,
  wholeNumber,
} from '../../settings/values.js';
import { parseNodeAddress, parseRedisUrl, type RedisUrl } from './redis-url.js';

const url = z.string().transform(parsedBy(parseRedisUrl));

const node = z.union([
  text.transform(parsedBy(parseNodeAddress)),
  section({ host: text, port: port.optional() }).transform(
    ({ host, port }): RedisUrl => ({
      host,
      port,
      login: {},
      db: undefined,
      isTls: false,
      query: {},
    }),
  ),
]);

const tls = z
  .union([
    section({
      ca: text.optional().describe("The authorities to trust, in place of the system's."),
      cert: text.optional().describe("This daemon's certificate, if Redis asks for one."),
      key: text.optional().describe('The key of that certificate.'),
    }),
    flag,
  ])
  .describe('Connect with TLS. Its values are PEM files.');

const redis = section({
  url: url.optional().describe('One server.'),
  sentinels: oneOrList(node).optional().describe('The sentinels that know the primary.'),
  name: text.optional().describe('What the sentinels call the primary.'),
  nodes: oneOrList(node).optional().describe('Some of the nodes of a cluster.'),
  username: text.optional(),
  password: text.optional(),
  sentinelUsername: text.optional(),
  sentinelPassword: text.optional(),
  db: wholeNumber(0).optional().describe('The number of the database.'),
  tls: tls.optional(),
});

export type ParsedRedis = z.output<typeof redis>;

export const queueSchema = section({
  redis: z.union([url.transform((given): ParsedRedis => ({ url: given })), redis]),
  tls: tls.optional(),
  prefix: z
    .string()
    .regex(/^[\w.{}-]+$/, 'Use letters, digits, dots and dashes')
    .default('loopd')
    .describe('Keeps fleets on one Redis apart.'),
  stalledAfter: period
    .default(30_000)
    .describe('How long a daemon may be silent before its runs go to another.'),
});

export type ParsedQueue = z.output<typeof queueSchema>;
