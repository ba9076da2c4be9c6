// The places in which a queue can be. In each Redis, loopd has only the ACL that the manual gives.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { root } from './processes.js';
import { PRIMARY, RedisServer, startCluster, startSentinelGroup } from './redis-servers.js';

/** The arguments of the manual's ACL SETUSER, whose password is `PASSWORD`. */
export const documentedAcl = /^ACL SETUSER ([^`]+)/m
  .exec(readFileSync(join(root, 'docs/daemon/redis.md'), 'utf8'))[1]
  .trim()
  .split(/\s+/);

const login = { username: 'loopd', password: 'PASSWORD' };

const STARTERS = {
  async 'one Redis'(atEnd) {
    const server = await RedisServer.start(atEnd, { appendonly: 'no' });
    return { servers: [server], redis: { url: `redis://${server.address}`, ...login } };
  },
  async Sentinel(atEnd) {
    const { sentinel, servers } = await startSentinelGroup(atEnd);
    await sentinel.call('sentinel', 'set', PRIMARY, 'down-after-milliseconds', 600_000);
    return { servers, redis: { sentinels: [sentinel.url], name: PRIMARY, ...login } };
  },
  async 'a cluster'(atEnd) {
    const servers = await startCluster(atEnd);
    for (const server of servers)
      await server.call('config', 'set', 'cluster-node-timeout', 600_000);
    const rules = ['+cluster|slots'];
    return { servers, rules, redis: { nodes: [servers[0].address], ...login } };
  },
};

/**
 * Call it in a `describe`. Each test calls the result, for the `queue` of a fleet that is its own, or
 * for nothing if the place is `local`. A test fails if a command was refused.
 */
export function useQueue(place) {
  if (place === 'local') return Object.assign(async () => ({}), { isLocal: true });
  const cleanups = [];
  let started;
  let count = 0;
  beforeAll(async () => {
    started = await STARTERS[place]((cleanup) => cleanups.push(cleanup));
  });
  afterAll(() => Promise.all(cleanups.map((cleanup) => cleanup())));
  return async () => {
    const { servers, redis, rules = [] } = started;
    const callAll = (...command) => Promise.all(servers.map((server) => server.call(...command)));
    const prefix = `fleet-${count++}`;
    const keys = redis.nodes ? `~{${prefix}}:*` : `~${prefix}:*`;
    const acl = documentedAcl.map((rule) => (rule === '~loopd:*' ? keys : rule));
    await callAll('acl', 'setuser', ...acl.toSpliced(1, 0, 'resetkeys'), ...rules);
    await callAll('acl', 'log', 'reset');
    onTestFinished(async () => {
      const refused = (await callAll('acl', 'log', 100)).flat().map((entry) => entry[7]);
      // It may do without these, and then says nothing of the server's settings.
      expect(refused.filter((name) => !/^(info|config\|get)$/.test(name))).toEqual([]);
    });
    const cutConnections = () => callAll('client', 'kill', 'user', 'loopd');
    return { queue: { redis, prefix, stalledAfter: '1000d' }, cutConnections };
  };
}
