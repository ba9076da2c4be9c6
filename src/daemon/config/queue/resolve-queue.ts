// Turns the parsed `queue` into a RedisConfig, and reports keys that do not go together.

import type { Login, RedisAddress, RedisConfig } from '../../../engine/redis/redis-config.js';
import type { KeyPath } from '../../settings/problems.js';
import type { ParsedQueue, ParsedRedis } from './queue-schema.js';
import type { RedisUrl } from './redis-url.js';
import { resolveTls } from './resolve-tls.js';

type Report = (message: string, ...path: KeyPath) => void;

const KINDS = { url: 'server', sentinels: 'sentinel', nodes: 'cluster' } as const;
const REDIS_PORT = 6379;
const SENTINEL_PORT = 26_379;

export function resolveQueue(queue: ParsedQueue, folder: string, report: Report): RedisConfig {
  const { redis, prefix, stalledAfter } = queue;
  const reportInRedis: Report = (message, ...path) => report(message, 'redis', ...path);
  const key = chooseKind(redis, reportInRedis);
  const given = [redis[key] ?? []].flat();
  const db = redis.db ?? given.find((each) => each.db !== undefined)?.db ?? 0;
  if (key === 'nodes' && db !== 0) reportInRedis('A cluster has only database 0', key);

  if (redis.tls !== undefined && queue.tls !== undefined)
    report('This is in queue.redis too. Remove one of them', 'tls');
  const tlsPath = redis.tls === undefined ? ['tls'] : ['redis', 'tls'];
  const reportInTls: Report = (message, ...path) => report(message, ...tlsPath, ...path);
  const hasTlsUrl = given.some(({ isTls }) => isTls);
  const tls = redis.tls ?? queue.tls ?? hasTlsUrl;
  if (!tls && hasTlsUrl) reportInTls('A rediss:// URL asks for TLS. Remove this, or use redis://');

  const defaultPort = key === 'sentinels' ? SENTINEL_PORT : REDIS_PORT;
  const address: RedisAddress = {
    kind: KINDS[key],
    endpoints: given.map(({ host, port = defaultPort }) => ({ host, port })),
    name: redis.name,
    login: loginOf(redis.username, redis.password, key === 'sentinels' ? [] : given),
    sentinelLogin:
      key === 'sentinels'
        ? loginOf(redis.sentinelUsername, redis.sentinelPassword, given)
        : undefined,
    db,
    tls: tls ? resolveTls(tls === true ? {} : tls, folder, reportInTls) : undefined,
    query: given[0]?.query ?? {},
  };
  return { address, prefix: key === 'nodes' ? withHashTag(prefix) : prefix, stalledAfter };
}

function chooseKind(redis: ParsedRedis, report: Report): keyof typeof KINDS {
  const keys = (Object.keys(KINDS) as (keyof typeof KINDS)[]).filter((key) => redis[key]);
  const [key = 'url', second] = keys;
  if (keys.length === 0) report('This does not say where Redis is. Add url, sentinels or nodes');
  if (second) report(`Redis is in one place. Remove ${keys.join(' or ')}`, second);
  if (redis.sentinels && !redis.name)
    report('Add name, which is what the sentinels call the primary', 'sentinels');
  for (const other of ['name', 'sentinelUsername', 'sentinelPassword'] as const) {
    if (redis[other] && !redis.sentinels)
      report('This has no effect without sentinels. Add that, or remove this', other);
  }
  return key;
}

function loginOf(
  username: string | undefined,
  password: string | undefined,
  urls: readonly RedisUrl[],
): Login {
  const inUrl = urls.find(({ login }) => login.username || login.password)?.login;
  return { username: username ?? inUrl?.username, password: password ?? inUrl?.password };
}

/** A script may use the keys of only one slot, and what is in a key's first braces picks its slot. */
function withHashTag(prefix: string): string {
  return /^[^{]*\{[^}]+\}/.test(prefix) ? prefix : `{${prefix.replace(/\}/g, '_')}}`;
}
