// Real Redis servers on loopback. `atEnd` takes what must be undone, so a script can use them too.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { freePort } from './free-port.js';

export const PASSWORD = 'p@ss-hunter2';
export const PRIMARY = 'main';
const SLOTS = 16_384;

export async function until(what, holds, ms = 60_000) {
  for (
    const end = Date.now() + ms;
    !(await Promise.resolve()
      .then(holds)
      .catch(() => false));
  ) {
    if (Date.now() > end) throw new Error(`Gave up waiting until ${what}`);
    await sleep(20);
  }
}

export class RedisServer {
  /** It flushes every write to its append-only file, unless `settings` say otherwise. */
  static async start(atEnd, settings = {}, { sentinel = [] } = {}) {
    const server = new RedisServer();
    server.port = await freePort();
    server.folder = mkdtempSync(join(tmpdir(), 'loopd-redis-'));
    server.url = `redis://:${encodeURIComponent(PASSWORD)}@127.0.0.1:${server.port}`;
    server.flags = sentinel.length > 0 ? ['--sentinel'] : [];
    const ofData = { masterauth: PASSWORD, appendonly: 'yes', appendfsync: 'always', save: '""' };
    const all = {
      port: server.port,
      dir: server.folder,
      bind: '127.0.0.1',
      requirepass: PASSWORD,
      ...(sentinel.length === 0 && { ...ofData, 'repl-diskless-sync-delay': 0 }),
      ...settings,
    };
    const lines = [...Object.entries(all).map((entry) => entry.join(' ')), ...sentinel];
    writeFileSync(join(server.folder, 'redis.conf'), `${lines.join('\n')}\n`);
    atEnd(async () => {
      await server.kill();
      rmSync(server.folder, { recursive: true, force: true, maxRetries: 5 });
    });
    return server.start();
  }

  get address() {
    return `127.0.0.1:${this.port}`;
  }

  async start({ empty = false, replicaOf } = {}) {
    if (empty) rmSync(join(this.folder, 'appendonlydir'), { recursive: true, force: true });
    const args = [join(this.folder, 'redis.conf'), ...this.flags];
    if (replicaOf) args.push('--replicaof', '127.0.0.1', `${replicaOf.port}`);
    this.child = spawn('redis-server', args, { stdio: ['ignore', 'pipe', 'inherit'] });
    this.exited = once(this.child, 'exit');
    let log = '';
    await new Promise((resolve, reject) => {
      this.child.stdout.on('data', (text) => {
        log += text;
        if (/Ready to accept connections|\+monitor/.test(log)) resolve();
      });
      this.exited.then(() => reject(new Error(`Redis did not start: ${log}`)), reject);
    });
    return this;
  }

  async kill() {
    this.child?.kill('SIGKILL');
    await this.exited;
  }

  /** One command, on a connection of its own. */
  async call(...command) {
    const plain = { retryStrategy: null, enableReadyCheck: false, disableClientInfo: true };
    const client = new Redis(this.url, { ...plain, protocol: 2 }).on('error', () => {});
    return client.call(...command).finally(() => client.disconnect());
  }

  /** A field of INFO. */
  async info(field) {
    return new RegExp(`^${field}:(.*?)\\r`, 'm').exec(await this.call('info', 'all'))?.[1];
  }
}

/** A primary, its replica, and one sentinel. */
export async function startSentinelGroup(atEnd) {
  const first = await RedisServer.start(atEnd);
  const second = await RedisServer.start(atEnd, { replicaof: `127.0.0.1 ${first.port}` });
  await until(
    'the replica follows',
    async () => (await second.info('master_link_status')) === 'up',
  );
  const rules = [
    `monitor ${PRIMARY} 127.0.0.1 ${first.port} 1`,
    `auth-pass ${PRIMARY} ${PASSWORD}`,
    `down-after-milliseconds ${PRIMARY} 1500`,
    `failover-timeout ${PRIMARY} 5000`,
  ];
  const sentinel = await RedisServer.start(
    atEnd,
    {},
    { sentinel: rules.map((rule) => `sentinel ${rule}`) },
  );
  const group = {
    sentinel,
    servers: [first, second],
    config: { sentinels: [sentinel.url], name: PRIMARY, password: PASSWORD },
    async primary() {
      const [, port] = await sentinel.call('sentinel', 'get-master-addr-by-name', PRIMARY);
      return group.servers.find((server) => server.port === Number(port));
    },
    /** Waits until the sentinel has a replica that it could promote. */
    ready: () =>
      until('the sentinel knows the replica', async () => {
        const replicas = await sentinel.call('sentinel', 'replicas', PRIMARY);
        const primary = await group.primary();
        const other = group.servers.find((server) => server !== primary);
        const follows = (await other.info('master_link_status')) === 'up';
        return follows && /,flags,slave,.*,master-link-status,ok,/.test(replicas.join());
      }),
  };
  await group.ready();
  return group;
}

/** Three primaries, which share the slots. */
export async function startCluster(atEnd) {
  const nodes = [];
  for (let i = 0; i < 3; i++) {
    const busPort = await freePort();
    const settings = { 'cluster-enabled': 'yes', 'cluster-port': busPort };
    const node = await RedisServer.start(atEnd, { ...settings, 'cluster-node-timeout': 2000 });
    const [from, to] = [i, i + 1].map((n) => Math.round((n * SLOTS) / 3));
    await node.call('cluster', 'addslotsrange', from, to - 1);
    await node.call('cluster', 'set-config-epoch', i + 1);
    for (const other of nodes) await other.call('cluster', 'meet', '127.0.0.1', node.port, busPort);
    nodes.push(Object.assign(node, { id: await node.call('cluster', 'myid'), from, to }));
  }
  for (const node of nodes)
    await until('the cluster is up', async () =>
      /state:ok/.test(await node.call('cluster', 'info')),
    );
  return nodes;
}
