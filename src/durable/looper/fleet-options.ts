/** `host:port`, a URL, or the two apart. */
type Node = string | { readonly host: string; readonly port?: number | undefined };

/** Where Redis is. It has one of `url`, `sentinels` and `nodes`. */
export interface RedisOptions {
  readonly url?: string | undefined;
  readonly sentinels?: Node | readonly Node[] | undefined;
  /** What the sentinels call the primary. */
  readonly name?: string | undefined;
  /** Some of the nodes of a cluster. */
  readonly nodes?: Node | readonly Node[] | undefined;
  readonly username?: string | undefined;
  readonly password?: string | undefined;
  readonly sentinelUsername?: string | undefined;
  readonly sentinelPassword?: string | undefined;
  readonly db?: number | undefined;
  /** Each is the path of a PEM file, or the text of one. */
  readonly tls?: boolean | Readonly<Partial<Record<'ca' | 'cert' | 'key', string>>> | undefined;
}

export interface FleetOptions {
  /** Keeps all state and events in Redis, where several machines share them. Text is a URL. */
  readonly redis: string | RedisOptions | undefined;
  /** Keeps this fleet apart from others on the same Redis. Default: `loopd`. */
  readonly prefix?: string | undefined;
  /** How long a machine may be silent before its keys go to another: milliseconds, or text such as the default, `30s`. */
  readonly stalledAfter?: number | string | undefined;
}
