import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { type ConnectionOptions, checkServerIdentity } from 'node:tls';
import type { RedisOptions } from 'ioredis';
import { type Endpoint, isPem, type RedisAddress, type TlsFiles } from '../redis-config.js';

const SENTINEL_TIMEOUT_MS = 10_000;

/** Leaves every retry and every wait to us, and sends nothing that an ACL would have to allow. */
const PLAIN_CLIENT = {
  lazyConnect: true,
  retryStrategy: null,
  sentinelRetryStrategy: () => null,
  reconnectOnError: null,
  enableOfflineQueue: false,
  enableReadyCheck: false,
  disableClientInfo: true,
  maintNotifications: 'disabled',
  disconnectTimeout: 0,
  protocol: 2,
  db: 0,
  keyPrefix: '',
} as const satisfies RedisOptions;

/** ioredis's options for one of the address's endpoints, or for a node that one of those has named. */
export function clientOptions(address: RedisAddress, endpoint: Endpoint): RedisOptions {
  const { kind, login, sentinelLogin, name, query } = address;
  const tls = address.tls && tlsOptions(address.tls, address.endpoints);
  const tlsToEndpoint = tls && { ...tls, ...serverName(endpoint.host) };
  const family = Number.parseInt(query.family ?? '', 10) || 0;
  const common = { ...query, ...PLAIN_CLIENT, family, ...login };
  if (kind !== 'sentinel') return { ...common, ...endpoint, tls: tlsToEndpoint } as RedisOptions;
  return {
    ...common,
    sentinels: [endpoint],
    name,
    sentinelUsername: sentinelLogin?.username,
    sentinelPassword: sentinelLogin?.password,
    // Nothing else would close the connection to a sentinel that is silent.
    sentinelCommandTimeout: SENTINEL_TIMEOUT_MS,
    sentinelTLS: tlsToEndpoint,
    tls,
    enableTLSForSentinelMode: tls !== undefined,
    // It is the only place where the primary's name is seen before it is connected to.
    natMap: (given: string) => {
      const primary = parseEndpoint(given);
      return { ...primary, ...serverName(primary.host) };
    },
  } as RedisOptions;
}

/** As Redis writes one, which is with no brackets around an IPv6 address. */
export function parseEndpoint(text: string): Endpoint {
  const colon = text.lastIndexOf(':');
  return { host: text.slice(0, colon), port: Number(text.slice(colon + 1)) };
}

/** The files are read for each connection, so that a renewed certificate needs no restart. */
function tlsOptions(files: TlsFiles, endpoints: readonly Endpoint[]): ConnectionOptions {
  const read = ([name, file]: [string, string]) => [name, isPem(file) ? file : readFileSync(file)];
  return {
    ...Object.fromEntries(Object.entries(files).map(read)),
    // Sentinels and nodes name each other by address, where the certificate has the config's name.
    checkServerIdentity(host, certificate) {
      const error = checkServerIdentity(host, certificate);
      const isForConfig = endpoints.some((each) => !checkServerIdentity(each.host, certificate));
      return isIP(host) && isForConfig ? undefined : error;
    },
  };
}

/** Node sends none unless it is told to, and an address may not be one. */
function serverName(host: string): { servername?: string } {
  return isIP(host) ? {} : { servername: host };
}
