export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

export interface Login {
  readonly username?: string | undefined;
  readonly password?: string | undefined;
}

/** Each is the absolute path of a PEM file, or the text of one. */
export type TlsFiles = Partial<Record<'ca' | 'cert' | 'key', string>>;

/** Where Redis is, and how to get in. */
export interface RedisAddress {
  readonly kind: 'server' | 'sentinel' | 'cluster';
  /** The server, the sentinels, or some of the cluster's nodes. */
  readonly endpoints: readonly Endpoint[];
  /** What the sentinels call the primary. */
  readonly name?: string | undefined;
  readonly login: Login;
  readonly sentinelLogin?: Login | undefined;
  readonly db: number;
  readonly tls: TlsFiles | undefined;
  /** The rest of a URL's query, which ioredis takes as options. */
  readonly query: Readonly<Record<string, string>>;
}

export interface RedisConfig {
  readonly address: RedisAddress;
  /** Every key starts with this and a colon. */
  readonly prefix: string;
  readonly stalledAfter: number;
}

export function isPem(text: string): boolean {
  return text.includes('-----BEGIN ');
}

export function formatEndpoint({ host, port }: Endpoint): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

export function describeRedis({ kind, endpoints, name }: RedisAddress): string {
  const where = endpoints.map(formatEndpoint).join(', ');
  return kind === 'sentinel' ? `Redis "${name}" of the sentinels at ${where}` : `Redis at ${where}`;
}

export function describeFleet({ address, prefix }: RedisConfig): string {
  const database = address.db === 0 ? '' : `database ${address.db}, `;
  return `${describeRedis(address)} (${database}prefix "${prefix}")`;
}
