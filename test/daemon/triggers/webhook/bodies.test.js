import { createHmac } from 'node:crypto';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { BEARER, listening, SECRET } from '../../../support/webhooks.js';

const GITHUB = { scheme: 'github', secret: SECRET };
const LARGEST = 25 * 2 ** 20;
const packedAs = (encoding) => ({ Authorization: 'Bearer token', 'Content-Encoding': encoding });

test('match compares numbers digit for digit', async () => {
  const cases = [
    ['1152921506151679042', '1152921506151679042', true],
    ['1152921506151679042', '"1152921506151679042"', true],
    ['1152921506151679042', '1.152921506151679042e18', true],
    ['1152921506151679042', '1152921506151679001', false],
    ['-9007199254740993', '-9007199254740992', false],
    ['0.1', '0.10000000000000001', false],
    ['0.1', '1E-1', true],
    ['7', '7.0', true],
    ['7', '70', false],
    ['7', '-7', false],
    ['0x10', '16', true],
    ['0', '-0.0', true],
    ['0', '1e-999', false],
    ['Infinity', '1e999', false],
  ];
  const hooks = cases.map(([id], i) => ({ ...BEARER, path: `/hooks/${i}`, match: { 'a.1': id } }));
  const site = await listening({ job: { webhook: hooks, run: ['true'] } });
  for (const [i, [wanted, sent, runs]] of cases.entries()) {
    const { skipped } = await site.bearer(i, `{"b": "\\\\\\" 1", "2": 3, "a": [0, ${sent}]}`);
    expect(skipped).toBe(runs ? undefined : `its a.1 is ${sent}, not ${wanted} (match)`);
  }
});

test("GitHub's ping runs only a job that asks for it", async () => {
  const site = await listening({
    any: { webhook: GITHUB, run: ['true'] },
    asks: { webhook: { ...GITHUB, events: ['push', 'ping'] }, run: ['true'] },
  });
  expect(await site.github('any', '{}', { event: 'ping' })).toMatchObject({
    status: 200,
    skipped: 'a ping only tries the hook (to run for it, name it in events)',
  });
  expect((await site.github('any', '{}', { event: 'release' })).status).toBe(202);
  expect((await site.github('asks', '{}', { event: 'ping' })).status).toBe(202);
});

test('a packed body is unpacked, for the filters and for the job', async () => {
  const body = '{"ref": "é"}';
  const site = await listening({
    job: { webhook: { ...BEARER, match: { ref: 'é' } }, run: ['true'] },
    signed: { webhook: { ...GITHUB, match: { ref: 'é' } }, run: ['true'] },
  });
  const payloadOf = async ({ id }) => (await site.client.wait(id)).event.payload;
  for (const [encoding, pack] of [
    ['gzip', gzipSync],
    ['X-GZIP', gzipSync],
    ['identity, gzip', gzipSync],
    ['deflate', deflateSync],
    ['deflate', deflateRawSync],
    ['br', brotliCompressSync],
    ['identity', String],
    ['UTF-8', String],
  ]) {
    const answer = await site.send('/hooks/job', pack(body), packedAs(encoding));
    expect([answer.status, await payloadOf(answer)], encoding).toEqual([202, body]);
  }

  const packed = gzipSync(body);
  const signedOver = (bytes) =>
    site.send('/hooks/signed', packed, {
      'Content-Encoding': 'gzip',
      'X-Hub-Signature-256': `sha256=${createHmac('sha256', SECRET).update(bytes).digest('hex')}`,
    });
  expect(await payloadOf(await signedOver(body))).toBe(body);
  expect(await payloadOf(await signedOver(packed))).toBe(body);
  expect((await signedOver('other')).status).toBe(401);
});

test('a body that cannot be unpacked within the limit is refused, and stores nothing', async () => {
  const site = await listening({ job: { webhook: BEARER, run: ['true'] } });
  const tooLarge = Buffer.alloc(LARGEST + 1);
  for (const [encoding, body, status, error] of [
    ['gzip', gzipSync(tooLarge), 413, /unpacks to over the limit/],
    ['gzip', Buffer.concat(Array(400).fill(gzipSync(tooLarge.subarray(1)))), 413, /unpacks to/],
    ['deflate', deflateSync(tooLarge), 413, /unpacks to/],
    ['gzip', 'plain', 400, /not packed as its Content-Encoding says/],
    ['gzip', gzipSync('cut short').subarray(0, -5), 400, /not packed/],
    ['br', 'plain', 400, /not packed/],
    ['zstd', 'any', 415, /not one of gzip, deflate and br/],
    ['gzip, gzip', gzipSync(gzipSync('twice')), 415, /not one of/],
  ])
    expect(await site.send('/hooks/job', body, packedAs(encoding)), encoding).toMatchObject({
      status,
      error: expect.stringMatching(error),
    });
  expect(await site.client.history()).toEqual([]);
  await expect
    .poll(() => site.lines('state/loopd.log').join())
    .toContain('refused: its body unpacks');

  const largest = gzipSync(Buffer.alloc(LARGEST, 'a'));
  expect((await site.send('/hooks/job', largest, packedAs('gzip'))).status).toBe(202);
});
