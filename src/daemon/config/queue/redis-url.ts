// No message here repeats what was given, as that may hold a password.

import type { Login } from '../../../engine/redis/redis-config.js';

export interface RedisUrl {
  readonly host: string;
  readonly port: number | undefined;
  readonly login: Login;
  readonly db: number | undefined;
  readonly isTls: boolean;
  readonly query: Readonly<Record<string, string>>;
}

const SCHEME = /^rediss?:\/\//i;
const ENCODE_PASSWORD = 'In a password, write / as %2F, # as %23 and ? as %3F';

export function parseRedisUrl(text: string): RedisUrl {
  if (!SCHEME.test(text) || !URL.canParse(text)) {
    const hint = SCHEME.test(text) && text.includes('@') ? `. ${ENCODE_PASSWORD}` : '';
    throw new Error(`Expected a URL like redis://:password@host:6379/0${hint}`);
  }
  const url = new URL(text);
  const { username, password, db, tls, host, port, ...query } = Object.fromEntries(
    url.searchParams,
  );
  const number = url.pathname.replace(/^\/|\/$/g, '') || db;
  if (number && !/^\d{1,9}$/.test(number))
    throw new Error(
      `What follows the host must be the number of a database, as in redis://host/0. ${ENCODE_PASSWORD}`,
    );
  return {
    host: url.hostname.replace(/^\[|\]$/g, '') || host || 'localhost',
    port: Number(url.port || port) || undefined,
    login:
      url.username || url.password
        ? { username: decode(url.username), password: decode(url.password) }
        : { username, password },
    db: number ? Number(number) : undefined,
    isTls: url.protocol === 'rediss:' || Boolean(tls),
    query,
  };
}

/** Takes `host`, `host:port` or a URL. */
export function parseNodeAddress(text: string): RedisUrl {
  const url = text.includes('://') ? text : `redis://${text}`;
  if (!SCHEME.test(url) || !URL.canParse(url) || !/^[^,;]+$/.test(new URL(url).hostname))
    throw new Error('Expected one address, like host:6379 or redis://:password@host:6379');
  return parseRedisUrl(url);
}

function decode(text: string): string | undefined {
  try {
    return decodeURIComponent(text) || undefined;
  } catch {
    throw new Error('The user or the password has a stray %. Write it as %25');
  }
}
