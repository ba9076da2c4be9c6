import { createHash, randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { sign } from '@octokit/webhooks-methods';
import { Webhook } from 'standardwebhooks';
import { expect, test } from 'vitest';
import { judge } from '../../../support/load-config.js';
import { hasRedis, startRedis } from '../../../support/redis.js';
import { note } from '../../../support/site.js';
import { BEARER, listening, SECRET } from '../../../support/webhooks.js';

const GITHUB = { scheme: 'github', secret: SECRET };
const [KEY, OLD_KEY] = [1, 2].map((byte) => `whsec_${Buffer.alloc(24, byte).toString('base64')}`);
const LARGEST = 25 * 2 ** 20;
const form = (json) => `${new URLSearchParams({ payload: json })}`;
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

test('each scheme takes its own proof and no other', async () => {
  const run = note('$LOOPD_JOB $LOOPD_DELIVERY_EVENT $LOOPD_DELIVERY_ID $LOOPD_PAYLOAD');
  const site = await listening({
    github: { webhook: { ...GITHUB, secret: ['next', SECRET] }, run },
    gitea: { webhook: { ...GITHUB, scheme: 'gitea' }, run },
    gitlab: { webhook: { scheme: 'gitlab', secret: 'sésame' }, run },
    standard: { webhook: { scheme: 'standard', secret: KEY }, run },
    bearer: { webhook: BEARER, run },
  });
  const body = '{"type": "paid", "é": 1}';
  const hex = async (text, secret = SECRET) => (await sign(secret, text)).slice('sha256='.length);
  const github = (proof) => ({ 'X-Hub-Signature-256': proof, 'X-GitHub-Event': 'push' });
  const gitea = (proof) => ({ 'X-Gitea-Signature': proof, 'X-Gitea-Event': 'push' });
  const standard = (keys, minutes = 0) => {
    const time = new Date(Date.now() + minutes * 60_000);
    return {
      'webhook-id': 'msg',
      'webhook-timestamp': Math.floor(time / 1000),
      'webhook-signature': keys.map((key) => new Webhook(key).sign('msg', time, body)).join(' '),
    };
  };

  for (const [job, headers, sent = body] of [
    ...['github', 'gitea', 'gitlab', 'standard', 'bearer'].map((job) => [job, {}]),
    ['github', github(await sign('other', body))],
    ['github', github(await sign(SECRET, `${body} `))],
    ['github', github(await hex(body))],
    ['github', github(await sign(SECRET, body)), form(body)],
    ...Array.from({ length: 20 }, (_, i) => ['github', github(`sha256=${i}`)]),
    ['gitea', gitea(await hex(body, 'other'))],
    ['gitea', gitea(await hex(body)), `${form(body)}&payload=unsigned`],
    ['gitlab', { 'X-Gitlab-Token': 'sesame' }],
    ['standard', standard([OLD_KEY])],
    ['standard', standard([KEY], -6)],
    ['standard', standard([KEY], 6)],
    ['standard', { ...standard([KEY]), 'webhook-id': 'another' }],
    ['bearer', { Authorization: 'Bearer toke' }],
    ['bearer', { Authorization: 'token' }],
  ])
    expect(await site.send(`/hooks/${job}`, sent, headers), job).toMatchObject({ status: 401 });
  expect(await site.client.history()).toEqual([]);
  const logged = site.lines('state/loopd.log').filter((line) => line.includes('"job":"github"'));
  expect(logged).toHaveLength(2);

  const published = 'sha256=757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17';
  const token = Buffer.from('sésame').toString('latin1');
  for (const [job, headers, sent = body] of [
    ['github', { ...github(published), 'X-GitHub-Delivery': 'a' }, 'Hello, World!'],
    ['github', { ...github(await sign('next', body)), 'X-GitHub-Delivery': 'b' }],
    ['gitea', { ...gitea(await hex(body)), 'X-Gitea-Delivery': 'c' }],
    ['gitea', { ...gitea(await hex(body)), 'X-Gitea-Delivery': 'd' }, form(body)],
    ['gitlab', { 'X-Gitlab-Token': token, 'X-Gitlab-Event': 'Push Hook', 'Idempotency-Key': 'e' }],
    ['standard', standard([OLD_KEY, KEY], -4)],
    ['bearer', { Authorization: 'bearer token', 'Idempotency-Key': 'a' }],
  ]) {
    const { status, id } = await site.send(`/hooks/${job}`, sent, headers);
    expect([job, status]).toEqual([job, 202]);
    await site.client.wait(id);
    const again = await site.send(`/hooks/${job}`, sent, headers);
    expect(again).toMatchObject({ status: 200, id, repeat: true });
  }
  expect(site.lines()).toEqual([
    'github push a Hello, World!',
    `github push b ${body}`,
    `gitea push c ${body}`,
    `gitea push d ${form(body)}`,
    `gitlab Push Hook e ${body}`,
    `standard paid msg ${body}`,
    `bearer  a ${body}`,
  ]);
  expect(JSON.stringify([await site.json('check'), await site.client.status()])).not.toContain(
    SECRET,
  );
});

test('paths, filters, repeats and a full queue', async () => {
  const match = { ref: ['main', 'a b'], 'commits.0.id': 7, deleted: false };
  const jobs = {
    job: { webhook: { ...GITHUB, events: ['push'], match }, run: ['true'] },
    'café 100%': { webhook: [BEARER, { ...BEARER, path: '/other/' }], run: ['true'] },
    full: { webhook: BEARER, run: ['true'] },
  };
  const settings = { maxQueued: 3 };
  const site = await listening(jobs, { settings });
  const statusOf = async (path, options) =>
    (await site.send(path, '', { Authorization: 'Bearer token' }, options)).status;
  expect(await statusOf('/hooks/caf%C3%A9%20100%25/?from=here')).toBe(202);
  expect(await statusOf('/other')).toBe(202);
  expect(await statusOf('/other', { method: 'GET' })).toBe(405);
  expect(await statusOf('/hooks/%')).toBe(404);

  const push = (changes) =>
    JSON.stringify({ ref: 'main', commits: [{ id: 7 }], deleted: false, ...changes });
  expect(await site.github('job', push())).toMatchObject({ status: 202 });
  expect(await site.github('job', form(push({ ref: 'a b' })))).toMatchObject({ status: 202 });
  for (const [body, event, reason] of [
    [push(), 'ping', 'its event is ping, not push (events)'],
    [push({ ref: 'x\n' }), 'push', 'its ref is x\\n, not main or a b (match)'],
    [push({ ref: ['main'] }), 'push', 'its ref is a list, not main or a b (match)'],
    [push({ commits: null }), 'push', 'its body has no commits.0.id (match)'],
    ['{', 'push', 'its body is not JSON (match)'],
  ]) {
    const { id, ...answer } = await site.github('job', body, { id: reason, event });
    expect(answer).toMatchObject({ status: 200, skipped: reason });
    expect(await site.client.show(id)).toMatchObject({ state: 'skipped', reason });
    expect(await site.github('job', body, { id: reason, event })).toMatchObject({ id });
  }

  await site.client.pause('full');
  const answers = await Promise.all([1, 1, 1, 1, 1].map(() => site.bearer('full', '', 'same')));
  expect(answers.map(({ status }) => status).sort()).toEqual([200, 200, 200, 200, 202]);
  await site.bearer('full', '');
  await site.bearer('full', '');
  const refused = { status: 503, headers: { 'retry-after': '30' } };
  expect(await site.bearer('full', '', 'late')).toMatchObject(refused);

  await site.end('SIGKILL');
  site.setJobs({ ...jobs, job: { ...jobs.job, webhook: GITHUB } }, settings);
  await site.start();
  expect(await site.bearer('full', '', 'same')).toMatchObject({ status: 200, id: answers[0].id });
  await site.client.resume('full');
  await site.expectStates('full', ['succeeded', 'succeeded', 'succeeded']);
  expect(await site.bearer('full', '', 'late')).toMatchObject({ status: 202 });
  // What a filter left out can be sent again once the filter is mended.
  const mended = await site.github('job', '{', { id: 'its body is not JSON (match)' });
  expect(mended).toMatchObject({ status: 202 });
});

const HASHING = {
  files: {
    'hash.js': `
      import { createHash } from 'node:crypto';
      import { EventHandler } from 'loopd';
      export default class extends EventHandler {
        hash({ payload, encoding }) {
          return createHash('sha256').update(Buffer.from(payload, encoding)).digest('hex');
        }
      }`,
  },
  jobs: {
    command: { webhook: BEARER, run: 'sha256sum < "$LOOPD_PAYLOAD_FILE" | head -c 64' },
    stdin: { webhook: BEARER, run: 'sha256sum | head -c 64', stdin: '{payload}' },
    handler: { webhook: BEARER, handler: { module: 'hash.js', method: 'hash' } },
  },
};

async function expectIntact(site, job, body) {
  const { id } = await site.bearer(job, body);
  const { result, output, reason } = await site.client.wait(id);
  expect([job, reason, result ?? output]).toEqual([job, undefined, sha256(body)]);
  return id;
}

test('a body arrives intact, and a large one does not stay in the history', async () => {
  const failing = { webhook: BEARER, run: 'cp "$LOOPD_PAYLOAD_FILE" copy; [ -e mended ]' };
  const site = await listening({ ...HASHING.jobs, failing }, HASHING);
  for (const job of Object.keys(HASHING.jobs))
    await expectIntact(site, job, Buffer.from([0xff, 0xfe, 0, 0xc3]));
  await expectIntact(site, 'stdin', '\ufeff \r\n');
  await expectIntact(site, 'handler', Buffer.alloc(2 ** 21, 'é"\n'));
  const id = await expectIntact(site, 'command', randomBytes(2 ** 21));
  await expect(site.client.retry(id)).rejects.toThrow(/only the start of it has been kept/);

  const body = Buffer.alloc(9 * 2 ** 20, 'x');
  const failed = await site.bearer('failing', body);
  await site.client.wait(failed.id);
  const seen = [await site.client.history(), await site.client.status(), site.daemon.stdout];
  expect(JSON.stringify(seen).length).toBeLessThan(20_000);
  site.write({ mended: '', copy: '' });
  await site.client.retry(failed.id);
  expect(await site.client.wait(failed.id)).toMatchObject({ state: 'succeeded' });
  expect(readFileSync(site.at('copy')).equals(body)).toBe(true);
});

test.runIf(hasRedis)(
  'a fleet makes one run of a delivery, and passes a body on whole',
  { timeout: 180_000 },
  async () => {
    const { url } = await startRedis();
    const jobs = { ...HASHING.jobs, job: { webhook: BEARER, run: note('$LOOPD_PAYLOAD') } };
    const options = { ...HASHING, settings: { queue: { redis: url } } };
    const sites = await Promise.all([listening(jobs, options), listening(jobs, options)]);
    const keys = ['a', 'b', 'c'];
    for (const key of keys) {
      const [first, second] = await Promise.all(sites.map((site) => site.bearer('job', key, key)));
      expect(second.id).toBe(first.id);
    }
    await sites[0].client.wait((await sites[0].bearer('job', 'd', 'd')).id);
    await sites[1].bearer('job', 'd', 'd');
    // Each daemon forwards in order, so these come after any repeat.
    for (const site of sites) await site.client.wait((await site.bearer('job', 'end')).id);
    expect(sites.flatMap((site) => site.lines()).sort()).toEqual([...keys, 'd', 'end', 'end']);

    await expectIntact(sites[0], 'handler', Buffer.alloc(LARGEST, 'x'));
    await expectIntact(sites[1], 'command', randomBytes(100_000));
  },
);

test.each([
  ['{ scheme: github, secret: "" }', /secret: This cannot be empty/],
  ['{ scheme: github, secret: [a, " "] }', /secret\[1\]: This cannot be empty/],
  ['{ scheme: github }', /secret: This is required/],
  ['{ scheme: githb, secret: a }', /Did you mean "github"/],
  ['{ scheme: standard, secret: whsec_ }', /Copy it whole/],
  ['{ scheme: bearer, secret: a, events: push }', /names no event/],
  ['{ scheme: gitlab, secret: a, events: push }', /"Push Hook"/],
  ['{ scheme: github, secret: a, path: hooks }', /Write a path like/],
  ['{ scheme: github, secret: a, match: { a..b: 1 } }', /Write a dotted path/],
  ['{ scheme: github, secret: a, path: /hooks/b/ }', /"a" listens there already/],
])('the config hears of %s', (webhook, message) => {
  const other = '{ webhook: { scheme: bearer, secret: 007 }, run: x }';
  const config = `http: 8377\njobs:\n  a: { webhook: ${webhook}, run: x }\n  b: ${other}`;
  expect(judge(config).said).toMatch(message);
});

test('a webhook needs http', () => {
  const { said } = judge(JSON.stringify({ jobs: { a: { webhook: BEARER, run: 'x' } } }));
  expect(said).toMatch(/A webhook needs a port/);
});
