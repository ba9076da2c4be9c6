import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import { describe, expect, onTestFinished, test } from 'vitest';
import { loadConfig } from '../../../build/daemon/config/load-config.js';
import { readQueue } from '../../../build/daemon/config/queue/read-queue.js';
import { explainError } from '../../../build/engine/redis/connection/explain-error.js';
import { certificate, hasOpenssl } from '../../support/certificate.js';
import { judge } from '../../support/load-config.js';
import { Fleet, hasRedis, startRedis } from '../../support/redis.js';
import { PASSWORD, PRIMARY, RedisServer } from '../../support/redis-servers.js';
import { tempFolder } from '../../support/scoped.js';
import { freePort } from '../../support/site.js';

const JOBS = { job: { run: 'true' } };
const LOGIN = `:${encodeURIComponent(PASSWORD)}@`;

async function tlsSettings({ ca, cert, key }) {
  const files = { 'tls-ca-cert-file': ca, 'tls-cert-file': cert, 'tls-key-file': key };
  return { ...files, 'tls-port': await freePort(), 'tls-replication': 'yes' };
}

function addressOf(queue, folder = tempFolder()) {
  expect(judge(JSON.stringify({ queue, jobs: {} }), folder).said).toBe('');
  const { address, prefix } = loadConfig(join(folder, 'loopd.yaml')).queue;
  return { ...address, prefix };
}

describe('the config', () => {
  test.each([
    ['redis://', { endpoints: [{ host: 'localhost', port: 6379 }], db: 0, tls: undefined }],
    [
      'ReDiSs://me:a%2Fb@[::1]:7/3/',
      {
        endpoints: [{ host: '::1', port: 7 }],
        db: 3,
        tls: {},
        login: { username: 'me', password: 'a/b' },
      },
    ],
    [
      'redis://h?password=x&db=2&family=6&tls=true',
      { login: { password: 'x' }, db: 2, tls: {}, query: { family: '6' } },
    ],
    [
      { url: 'redis://h', tls: 'yes', password: 7 },
      { tls: {}, login: { password: '7' } },
    ],
    [
      { sentinels: ['a', 'redis://:s@b:1'], name: 'm', password: 'p' },
      {
        endpoints: [
          { host: 'a', port: 26_379 },
          { host: 'b', port: 1 },
        ],
        login: { password: 'p' },
        sentinelLogin: { password: 's' },
        prefix: 'loopd',
      },
    ],
    [
      { nodes: 'rediss://:p@a' },
      { kind: 'cluster', tls: {}, login: { password: 'p' }, prefix: '{loopd}' },
    ],
  ])('takes %j', (redis, expected) => {
    expect(addressOf({ redis })).toMatchObject(expected);
  });

  test('keeps a prefix that has a hash tag of its own', () => {
    expect(addressOf({ redis: { nodes: 'a' }, prefix: 'x.{y}' }).prefix).toBe('x.{y}');
  });

  test.each([
    ['redis://h/hunter2', /number of a database/],
    ['redis://h/-1', /number of a database/],
    ['redis://:hunter2%@h', /stray %/],
    ['h:6379', /Expected a URL/],
    [{}, /Add url, sentinels or nodes/],
    [{ url: 'redis://h', nodes: 'a' }, /Remove url or nodes/],
    [{ sentinels: 'a' }, /Add name/],
    [{ nodes: 'a', name: 'm' }, /no effect without sentinels/],
    [{ nodes: 'a', db: 1 }, /only database 0/],
    [{ nodes: 'a:1,b:2' }, /Expected one address/],
    [{ node: 'a' }, /Did you mean "nodes"/],
    [{ url: 'rediss://h', tls: false }, /asks for TLS/],
    [{ url: 'redis://h', tls: { ca: 'none.pem' } }, /tls.ca: There is no file .*none.pem/],
    [{ url: 'redis://h', tls: { ca: 'loopd.yaml' } }, /not a PEM file/],
  ])('refuses %j', (redis, message) => {
    const { verdict, said } = judge(JSON.stringify({ queue: { redis }, jobs: {} }));
    expect([verdict, said]).toEqual(['refused', expect.stringMatching(message)]);
    expect(said).not.toMatch('hunter2');
  });

  test.runIf(hasOpenssl)(
    'finds TLS files beside it, and refuses a key of another certificate',
    () => {
      const folder = tempFolder();
      const { cert, key } = certificate(folder);
      const tls = { cert: 'cert.pem', key: './key.pem' };
      expect(addressOf({ redis: 'redis://h', tls }, folder).tls).toEqual({ cert, key });
      const refusal = (files) =>
        judge(JSON.stringify({ queue: { redis: 'redis://h', tls: files }, jobs: {} })).said;
      expect(refusal({ cert, key: certificate().key })).toMatch(/cannot be used together/);
      expect(refusal({ cert })).toMatch(/Add key/);
    },
  );
});

describe.runIf(hasRedis)('a database', () => {
  test('is used if it exists, and never replaced by 0 if it does not', async () => {
    const redis = await startRedis({ databases: 4 });
    const fleet = new Fleet(JOBS);
    const wrong = await fleet.machine(`${redis.url}/4`).start();
    await wrong.client.post('job');
    await wrong.expectStatus({
      redis: 'away',
      redisProblem: expect.stringMatching(/no database 4/),
    });
    const [right] = await fleet.start(`${redis.url}/3`);
    await right.runOnce('job');
    expect((await redis.call('info', 'keyspace')).match(/^db\d+/gm)).toEqual(['db3']);
  });
});

describe.runIf(hasRedis && hasOpenssl)('TLS', () => {
  test('is used for a URL in capitals, with the name of the server', async () => {
    const [redis, files, names] = [await startRedis(), certificate(), new Set()];
    const pems = { cert: readFileSync(files.cert), key: readFileSync(files.key) };
    // As a hosted Redis has in front of it.
    const front = createServer(pems, (socket) => {
      names.add(socket.servername);
      const back = connect(redis.port, '127.0.0.1');
      for (const [from, to] of [
        [socket, back],
        [back, socket],
      ])
        from.on('error', () => to.destroy()).pipe(to);
    }).listen(0, '127.0.0.1');
    onTestFinished(() => void front.close());
    await once(front, 'listening');
    const a = new Fleet(JOBS).machine(`REDISS://${LOGIN}localhost:${front.address().port}`);
    await a.start({ env: { NODE_EXTRA_CA_CERTS: files.ca } });
    expect((await a.runOnce('job')).state).toBe('succeeded');
    expect([...names]).toEqual(['localhost']);
  });

  test('checks the server, and shows it a certificate', async () => {
    const tls = certificate();
    const settings = await tlsSettings(tls);
    await startRedis(settings);
    const at = (host) => `rediss://${LOGIN}${host}:${settings['tls-port']}`;
    const fleet = new Fleet(JOBS);
    const refusals = [
      [at('localhost'), /self.signed/],
      [{ url: at('127.0.0.1'), tls }, /does not match/],
      [
        { url: at('localhost'), tls: { ca: tls.ca } },
        /asks for a certificate|ECONNRESET|EPIPE|closed/i,
      ],
      [at('localhost').replace('rediss', 'redis'), /If it expects TLS/],
    ];
    for (const [address, problem] of refusals) {
      const machine = await fleet.machine(address).start();
      await machine.expectStatus({ redis: 'away', redisProblem: expect.stringMatching(problem) });
      await machine.end('SIGTERM');
    }
    const [a] = await fleet.start({
      url: at('localhost'),
      tls: { ...tls, ca: readFileSync(tls.ca, 'utf8') },
    });
    expect((await a.runOnce('job')).state).toBe('succeeded');
  });

  test('is not blamed for a reset by a Redis that has answered before', () => {
    const config = readQueue({ redis: 'redis://127.0.0.1:1' }, '.');
    expect(explainError(new Error('read ECONNRESET'), config, true)).toBe('read ECONNRESET');
  });

  test('reaches the primary that a sentinel names by its address', async () => {
    const tls = certificate();
    const [ofServer, ofSentinel] = [await tlsSettings(tls), await tlsSettings(tls)];
    await startRedis(ofServer);
    const rules = [
      `monitor ${PRIMARY} 127.0.0.1 ${ofServer['tls-port']} 1`,
      `auth-pass ${PRIMARY} ${PASSWORD}`,
    ];
    await RedisServer.start(onTestFinished, ofSentinel, {
      sentinel: rules.map((rule) => `sentinel ${rule}`),
    });
    const sentinels = `localhost:${ofSentinel['tls-port']}`;
    const config = {
      sentinels,
      name: PRIMARY,
      password: PASSWORD,
      sentinelPassword: PASSWORD,
      tls,
    };
    const fleet = new Fleet(JOBS);
    const [a] = await fleet.start(config);
    expect((await a.runOnce('job')).state).toBe('succeeded');
    const misnamed = await fleet.machine({ ...config, name: 'other' }).start();
    await misnamed.expectStatus({ redisProblem: expect.stringMatching(/"other".*No such master/) });
  });
});
