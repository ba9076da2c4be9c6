// Each delivery is signed by its sender's own package, or else verified by it.
import { createHmac } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import '@shopify/shopify-api/adapters/web-api';
import { ApiVersion, LogSeverity, shopifyApi } from '@shopify/shopify-api';
import { isValidSlackRequest } from '@slack/bolt';
import Stripe from 'stripe';
import { Webhook } from 'svix';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { root } from '../../../support/processes.js';
import { hasRedis, startRedis } from '../../../support/redis.js';
import { note } from '../../../support/site.js';
import { listening, SECRET } from '../../../support/webhooks.js';

const [KEY, NEXT_KEY, OTHER_KEY] = [1, 2, 3].map(
  (byte) => `whsec_${Buffer.alloc(24, byte).toString('base64')}`,
);
const TOKEN = 'sesame+41%41/é';
const STRIPE = { scheme: 'stripe', secret: [KEY, NEXT_KEY] };
const SLACK = { scheme: 'slack', secret: [KEY, NEXT_KEY] };
const run = note('$LOOPD_JOB|$LOOPD_DELIVERY_EVENT|$LOOPD_DELIVERY_ID');

const seconds = (minutes = 0) => Math.floor(Date.now() / 1000) + minutes * 60;
const hmac = (text, encoding = 'hex', algorithm = 'sha256', key = SECRET) =>
  createHmac(algorithm, key).update(text).digest(encoding);
const form = (fields) => `${new URLSearchParams(fields)}`;
const basic = (text) => ({ Authorization: `Basic ${Buffer.from(text).toString('base64')}` });

/** The sender's row in the table of the docs. */
function documented(sender) {
  const row = new RegExp(`^\\| ${sender} \\| \`(.*?)\``, 'm');
  const [, keys] = row.exec(readFileSync(`${root}/docs/daemon/webhooks.md`, 'utf8'));
  return { ...parse(`{ ${keys} }`), secret: SECRET };
}

function standard(brand, id, body, { keys = [KEY], minutes, format } = {}) {
  const time = seconds(minutes);
  const sign = (key) => new Webhook(key, { format }).sign(id, new Date(time * 1000), body);
  return {
    [`${brand}-id`]: id,
    [`${brand}-timestamp`]: time,
    [`${brand}-signature`]: keys.map(sign).join(' '),
  };
}

function stripe(payload, { keys = [KEY], minutes, scheme } = {}) {
  const timestamp = seconds(minutes);
  const fields = keys.flatMap((secret) =>
    Stripe.webhooks.generateTestHeaderString({ payload, secret, timestamp, scheme }).split(','),
  );
  return { 'Stripe-Signature': [...new Set(fields)].join(',') };
}

function slack(body, { key = KEY, minutes } = {}) {
  const time = seconds(minutes);
  const headers = {
    'x-slack-request-timestamp': time,
    'x-slack-signature': `v0=${hmac(`v0:${time}:${body}`, 'hex', 'sha256', key)}`,
  };
  const request = { signingSecret: key, body, headers, nowMilliseconds: time * 1000 };
  expect(isValidSlackRequest(request)).toBe(true);
  return headers;
}

async function shopify(rawBody) {
  const headers = {
    'X-Shopify-Hmac-Sha256': hmac(rawBody, 'base64'),
    'X-Shopify-Topic': 'orders/create',
    'X-Shopify-Webhook-Id': 'shop-1',
    'X-Shopify-Shop-Domain': 'shop.invalid',
    'X-Shopify-API-Version': ApiVersion.January25,
  };
  const { webhooks } = shopifyApi({
    apiKey: 'key',
    apiSecretKey: SECRET,
    apiVersion: ApiVersion.January25,
    hostName: 'localhost',
    logger: { level: LogSeverity.Error },
  });
  const rawRequest = new Request('http://localhost/', { method: 'POST', headers });
  expect(await webhooks.validate({ rawBody, rawRequest })).toMatchObject({ valid: true });
  return headers;
}

/** `send` expects JSON, and Slack's answers are empty. */
async function post(site, job, body, headers = slack(body)) {
  const url = `http://127.0.0.1:${site.port}/hooks/${job}`;
  const response = await fetch(url, { method: 'POST', body, headers });
  return [response.status, await response.text()];
}

test('each sender is taken with its own proof, once, and no secret is shown', async () => {
  const hooks = {
    svix: { scheme: 'standard', secret: KEY },
    plain: { scheme: 'standard', secret: ['not base64!', KEY] },
    gitlab: { scheme: 'gitlab', secret: [KEY, 'old-token'], events: 'Push Hook' },
    stripe: { ...STRIPE, events: 'invoice.paid' },
    shopify: { ...documented('Shopify'), events: 'orders/create' },
    bitbucket: documented('Bitbucket'),
    sha512: { scheme: 'hmac', secret: SECRET, header: 'X-S', algorithm: 'sha512', prefix: 'v1.' },
    spaced: { scheme: 'hmac', secret: SECRET, header: 'X-S', algorithm: 'sha1', prefix: 'HMAC ' },
    basic: { scheme: 'basic', secret: `ci:${TOKEN}:2` },
    token: { scheme: 'token', secret: [TOKEN, 'sesame+41%41', 'sesame two'] },
  };
  const jobs = Object.entries(hooks).map(([name, webhook]) => [name, { webhook, run }]);
  const site = await listening(Object.fromEntries(jobs));
  const body = '{"id": "evt_1", "type": "invoice.paid", "é": 1}';
  const gitlab = (id, options) => ({
    ...standard('webhook', id, body, options),
    'X-Gitlab-Event': 'Push Hook',
  });
  const retimed = stripe(body, { minutes: -6 })['Stripe-Signature'];
  const answers = [];

  for (const [path, headers, error, sent = body] of [
    ...Object.keys(hooks).map((job) => [job, {}, /^it has no /]),
    ['svix', standard('svix', 'a', body, { keys: [OTHER_KEY] }), /svix-signature header does not/],
    ['svix', standard('svix', 'a', body, { minutes: -6 }), /within 5 minutes/],
    ['svix', { ...standard('svix', 'a', body), 'svix-id': 'b' }, /does not fit/],
    // Node would read the secret as base64 all the same, by passing over what is not.
    ['plain', standard('webhook', 'a', body, { keys: ['notbase6'] }), /does not fit/],
    ['gitlab', gitlab('a', { keys: [OTHER_KEY] }), /does not fit/],
    ['gitlab', gitlab('a', { minutes: 6 }), /within 5 minutes/],
    ['stripe', stripe(body, { keys: [OTHER_KEY] }), /does not fit/],
    ['stripe', stripe(body, { scheme: 'v0' }), /does not fit/],
    ['stripe', stripe(body), /does not fit/, `${body} `],
    ['stripe', stripe(body, { minutes: -6 }), /within 5 minutes/],
    ['stripe', { 'Stripe-Signature': `t=${seconds()},${retimed}` }, /does not fit/],
    ['stripe', { 'Stripe-Signature': `${retimed},t=${seconds()}` }, /within 5 minutes/],
    ['shopify', await shopify(body), /does not fit/, `${body} `],
    ['shopify', { 'X-Shopify-Hmac-Sha256': hmac(body) }, /does not fit/],
    ['bitbucket', { 'X-Hub-Signature': hmac(body) }, /does not fit/],
    ['sha512', { 'X-S': `v1x${hmac(body, 'hex', 'sha512')}` }, /does not fit/],
    ['basic', basic(`other:${TOKEN}:2`), /does not fit/],
    ['basic', basic(`ci:${TOKEN}`), /does not fit/],
    ['token?token=sesame', {}, /^its token in the query does not fit/],
    ['token?token=', {}, /^it has no token in the query/],
    ['token?mytoken=sesame+two', {}, /^it has no/],
    ['token?token=%&token=sesame+two', {}, /does not fit/],
  ]) {
    const answer = await site.send(`/hooks/${path}`, sent, headers);
    expect(answer, path).toMatchObject({ status: 401, error: expect.stringMatching(error) });
    answers.push(answer);
  }
  expect(await site.client.history()).toEqual([]);
  expect((await site.send('/hooks/basic', body)).headers['www-authenticate']).toMatch(/^Basic /);

  const key = (id) => ({ 'Idempotency-Key': id });
  const atlassian = {
    'X-Hub-Signature': 'sha256=a4771c39fbe90f317c7824e83ddef3caae9cb3d976c214ace1f2937e133263c9',
    'X-Event-Key': 'repo:push',
    'X-Request-UUID': 'uuid',
  };
  const sha512 = hmac(body, 'hex', 'sha512').toUpperCase();
  const raw = (secret) => ({ keys: [secret], format: 'raw' });
  const taken = [
    ['svix', standard('svix', 'a', body, { keys: [OTHER_KEY, KEY] }), 'invoice.paid|a'],
    ['svix', { ...standard('svix', 'b', body), 'webhook-id': 'unsigned' }, 'invoice.paid|b'],
    ['plain', standard('webhook', 'a', body, raw('not base64!')), 'invoice.paid|a'],
    ['plain', standard('webhook', 'b', body, raw(KEY)), 'invoice.paid|b'],
    ['gitlab', { ...gitlab('a'), ...key('unsigned'), 'X-Gitlab-Token': 'other' }, 'Push Hook|a'],
    [
      'gitlab',
      { ...gitlab('b', { keys: [OTHER_KEY] }), ...key('b'), 'X-Gitlab-Token': 'old-token' },
      'Push Hook|b',
    ],
    ['stripe', stripe(body, { keys: [OTHER_KEY, NEXT_KEY], minutes: -4 }), 'invoice.paid|evt_1'],
    ['shopify', await shopify(body), 'orders/create|shop-1'],
    ['bitbucket', atlassian, 'repo:push|uuid', 'Hello World!'],
    ['sha512', { 'X-S': `v1.00,v1.${sha512}`, ...key('a') }, '|a'],
    ['spaced', { 'X-S': `HMAC ${hmac(body, 'hex', 'sha1')}`, ...key('a') }, '|a'],
    ['basic', { ...basic(`ci:${TOKEN}:2`), ...key('a') }, '|a'],
    [`token?a=1&token=${encodeURIComponent(TOKEN)}&b`, key('a'), '|a'],
    ['token/?token=sesame+41%41', key('b'), '|b'],
    ['token?token=sesame+two', key('c'), '|c'],
  ];
  for (const [path, headers, , sent = body] of taken) {
    const { status, id } = await site.send(`/hooks/${path}`, sent, headers);
    expect([path, status]).toEqual([path, 202]);
    await site.client.wait(id);
    expect(await site.send(`/hooks/${path}`, sent, headers)).toMatchObject({ id, repeat: true });
  }
  expect(site.lines()).toEqual(taken.map(([path, , line]) => `${/\w+/.exec(path)}|${line}`));
  const refund = '{"id": "evt_2", "type": "charge.refunded"}';
  expect(await site.send('/hooks/stripe', refund, stripe(refund))).toMatchObject({
    skipped: 'its event is charge.refunded, not invoice.paid (events)',
  });

  const url = '?token=sesame+two';
  answers.push(
    await site.send(`/hooks/nowhere${url}`, ''),
    await site.send(`/hooks/token${url}`, '', {}, { method: 'GET' }),
    await site.send(`/hooks/token${url}`, 'plain', { 'Content-Encoding': 'gzip' }),
  );
  expect(answers.slice(-3).map(({ status }) => status)).toEqual([404, 405, 400]);
  const shown = [answers, await site.json('check'), await site.client.status()];
  const { stdout, stderr } = await site.end('SIGTERM');
  const stored = readdirSync(site.at('state'), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map(({ parentPath, name }) => readFileSync(`${parentPath}/${name}`, 'latin1'));
  expect(stored.join()).toContain('evt_1');
  expect([JSON.stringify(shown), stdout, stderr, ...stored].join().includes('sesame')).toBe(false);
});

test("Slack's checks, events, commands and clicks", async () => {
  const jobs = {
    all: { webhook: SLACK, run },
    deploy: {
      webhook: { ...SLACK, events: '/deploy', match: { channel_name: 'ops' } },
      env: { TEXT: '{payload.text}' },
      run: note('$TEXT'),
    },
  };
  const settings = { maxQueued: 1 };
  const site = await listening(jobs, { settings });
  const check = '{"type": "url_verification", "challenge": "3eZ\\"b"}';
  const challenge = [200, '{"challenge":"3eZ\\"b"}\n'];
  expect(await post(site, 'deploy', check)).toEqual(challenge);
  expect(await post(site, 'all', 'ssl_check=1&token=x', {})).toEqual([200, '']);
  for (const headers of [{}, slack(check, { key: OTHER_KEY }), slack(check, { minutes: -6 })])
    expect(await post(site, 'all', check, headers)).toEqual([401, expect.stringMatching('error')]);
  expect(await site.client.history()).toEqual([]);

  const command = (id, fields) =>
    form({ command: '/deploy', text: 'é & 1+1', channel_name: 'ops', trigger_id: id, ...fields });
  const event = { type: 'app_mention', text: '&ssl_check=1&command=/deploy&' };
  const mention = JSON.stringify({ type: 'event_callback', event_id: 'Ev1', event });
  const lines = [];
  for (const [job, body, line] of [
    ['all', mention, 'all|app_mention|Ev1'],
    ['all', mention],
    ['all', command('1'), 'all|/deploy|1'],
    ['all', form({ payload: '{"type":"block_actions","trigger_id":"2"}' }), 'all|block_actions|2'],
    ['deploy', mention],
    ['deploy', command('3', { channel_name: 'random' })],
    ['deploy', command('4'), 'é & 1+1'],
  ]) {
    const headers = { ...slack(body), 'Content-Type': 'application/x-www-form-urlencoded' };
    expect(await post(site, job, body, headers)).toEqual([200, '']);
    if (line) lines.push(line);
    await site.expectOut(lines);
  }
  await site.expectStates('all', ['succeeded', 'succeeded', 'succeeded']);
  await site.expectStates('deploy', ['skipped', 'skipped', 'succeeded']);

  // What could not be stored must not get the empty receipt.
  await site.client.pause('all');
  expect(await post(site, 'all', command('5'))).toEqual([200, '']);
  expect(await post(site, 'all', command('6'))).toEqual([503, expect.stringMatching('is full')]);
  expect(await post(site, 'all', check)).toEqual(challenge);

  await site.end('SIGKILL');
  await site.start();
  expect(await post(site, 'all', mention, slack(mention, { key: NEXT_KEY }))).toEqual([200, '']);
  expect(await site.runs('all')).toHaveLength(4);
});

test('a token is judged before the body, and again by the config that a reload brings', async () => {
  const jobs = (secret) => ({ job: { webhook: { scheme: 'token', secret }, run } });
  const site = await listening(jobs(['old', 'kept']));
  const begin = async (token, status) => {
    const socket = await site.dial();
    const headers = 'Host: here\r\nContent-Length: 2\r\nExpect: 100-continue';
    socket.write(`POST /hooks/job?token=${token} HTTP/1.1\r\n${headers}\r\n\r\n`);
    await expect.poll(() => socket.heard).toMatch(`HTTP/1.1 ${status}`);
    return socket;
  };
  await begin('wrong', 401);
  const [old, kept] = [await begin('old', 100), await begin('kept', 100)];
  site.setJobs(jobs('kept'));
  await site.client.reload();
  for (const socket of [old, kept]) socket.write('{}');
  await expect.poll(() => old.heard).toMatch('HTTP/1.1 401');
  await expect.poll(() => kept.heard).toMatch('HTTP/1.1 202');
});

test.runIf(hasRedis)('a fleet makes one run of an id that is in the body', async () => {
  const settings = { queue: { redis: (await startRedis()).url } };
  const webhook = [STRIPE, { ...SLACK, path: '/hooks/slack' }];
  const sites = await Promise.all(
    [1, 2].map(() => listening({ job: { webhook, run } }, { settings })),
  );
  const send = (site, body) => site.send('/hooks/job', body, stripe(body));
  for (const site of sites) {
    await send(site, '{"id": "evt_1", "type": "paid"}');
    await post(site, 'slack', 'command=%2Fgo&trigger_id=1');
    // Each daemon forwards in order, so this comes after any repeat.
    await site.client.wait((await send(site, '{}')).id);
  }
  const lines = sites.flatMap((site) => site.lines());
  expect(lines.sort()).toEqual(['job|/go|1', 'job|paid|evt_1', 'job||', 'job||']);
});
