import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Secrets } from '../../../build/daemon/actions/secret-mask.js';
import { judge } from '../../support/load-config.js';
import { running, Site } from '../../support/site.js';

const secretsOf = (...values) => new Secrets(Object.keys(values), { ...values });

function inChunks(secrets, text, sizes) {
  const [stream, bytes, shown] = [secrets.stream(), Buffer.from(text), []];
  for (let at = 0, i = 0; at < bytes.length; at += sizes[i++ % sizes.length])
    shown.push(stream.push(bytes.subarray(at, at + sizes[i % sizes.length])));
  return `${Buffer.concat([...shown, stream.end()])}`;
}

const sizes = fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 1 });
const textOf = (units, limits) => fc.string({ unit: fc.constantFrom(...units), ...limits });

test('where the chunks end makes no difference', () => {
  const value = textOf('abé', { minLength: 1, maxLength: 8 });
  const gaps = fc.array(textOf('xy\n', { minLength: 1 }).map((gap) => `-${gap}`));
  fc.assert(
    fc.property(value, gaps, sizes, (secret, between, cuts) => {
      expect(inChunks(secretsOf(secret), between.join(secret), cuts)).toBe(between.join('***'));
    }),
    { numRuns: 1000 },
  );
});

test('no value is left, however values overlap and lines break', () => {
  const values = fc.array(textOf('ab', { minLength: 1, maxLength: 7 }), { minLength: 1 });
  fc.assert(
    fc.property(values, textOf('aabb\n', { size: 'medium' }), sizes, (secrets, text, cuts) => {
      const shown = inChunks(secretsOf(...secrets), text, cuts).replaceAll('\n', '');
      expect(secrets.filter((secret) => shown.includes(secret))).toEqual([]);
      if (!shown.includes('*')) expect(shown).toBe(text.replaceAll('\n', ''));
    }),
    { numRuns: 2000, examples: [[['ba', 'ab'], 'a\nb', [1]]] },
  );
});

test('a line that merely ends as a value begins is not held back', () => {
  const stream = secretsOf('s3cret-token').stream();
  expect(`${stream.push(Buffer.from('using s3\n'))}`).toBe('using s3\n');
  expect(`${stream.push(Buffer.from('cret-token!'))}`).toBe('***!');
});

test('a value is found quoted, encoded, and a line at a time', () => {
  const key = '{\n  "key": "a/b c"\n}';
  const printed = [JSON.stringify(key), encodeURIComponent(key), key.replaceAll('\n', '\n> ')];
  expect(printed.map((text) => secretsOf(key).mask(text))).toEqual([
    '"***"',
    '***',
    '{\n>   ***\n> }',
  ]);
});

const HANDLER = `
import { EventHandler } from 'loopd';
export default class extends EventHandler {
  tell({ payload }) {
    const { OWN } = process.env;
    console.log('printed', OWN);
    if (payload) throw Object.assign(new Error('bad ' + OWN), { headers: { OWN } });
    return { OWN };
  }
}`;

test('envFile and secrets, in a daemon', async () => {
  const halves = `printf %s "\${TOKEN%-*}"; echo between >&2; printf '%s\\n' "-\${TOKEN#*-}"`;
  const site = await running(
    {
      show: { run: 'echo "$A $B $C $LOOPD_JOB"', envFile: ['a.env', 'b.env'], env: { C: 'own' } },
      leak: {
        run: `printf '%8188s'; echo $TOKEN; echo $TOKEN | fold -w 6; ${halves}; echo $OWN; exit 1`,
        envFile: 'a.env',
        onFailure: 'alert',
      },
      alert: { run: 'echo "$LOOPD_PAYLOAD"', secrets: null },
      absent: { run: ['./hunter2-of-the-daemon'] },
      method: { handler: { module: 'handler.js', method: 'tell' } },
    },
    {
      settings: { defaults: { secrets: ['TOKEN', 'OWN', 'UNSET'] } },
      env: { OWN: 'hunter2-of-the-daemon', A: 'inherited' },
      files: {
        'a.env': 'A=a\nB=a\nC=a\nLOOPD_JOB=a\nTOKEN=hunter2-swordfish',
        'handler.js': HANDLER,
      },
    },
  );
  expect(await site.runOnce('show')).toMatchObject({
    state: 'failed',
    reason: `cannot read the envFile ${site.at('b.env')}: There is no such file`,
  });
  site.write({ 'b.env': `B=\${A}b` });
  expect((await site.runOnce('show')).output).toBe('a ab own show\n');
  site.write({ 'b.env': 'B=later' });
  expect((await site.runOnce('show')).output).toBe('a later own show\n');

  expect((await site.runOnce('leak')).output.match(/\*\*\*/g)).toHaveLength(4);
  expect((await site.runOnce('absent')).reason).toMatch(/^cannot start \.\/\*\*\*:/);
  expect((await site.runOnce('method')).result).toBe('{"OWN":"***"}');
  expect((await site.runOnce('method', 'throw')).reason).toBe('bad ***');
  await site.expectStates('alert', ['succeeded']);
  await site.end('SIGTERM');
  const log = readFileSync(site.at('state/loopd.log'), 'utf8');
  expect(log).toContain('printed ***');
  expect(log + readFileSync(site.at('state/runs.mdb'), 'latin1')).not.toMatch(/hunt|swordfish/);
});

test('check shows no secret, and only the host of a URL', async () => {
  const url = 'https://me:hunter2@chat.example/hunter2?key=hunter2';
  const site = new Site({
    jobs: { a: { run: `curl -u swordfish "${url}"`, env: { T: 'swordfish' }, secrets: 'T' } },
  });
  expect((await site.json('check')).jobs[0].action).toBe(
    'run curl -u *** "https://chat.example/…"',
  );
  site.configure({
    jobs: {
      a: { run: 'x', timeout: url, env: 'T=hunter2', secrets: url, retry: [url], handler: url },
    },
  });
  const { code, stderr } = await site.loopd('check');
  expect([code, stderr]).toEqual([2, expect.stringContaining('"https://chat.example/…" is not a')]);
  expect(stderr).not.toContain('hunter2');
});

test.each(['*hunter2', '|hunter2', '{hunter2-x}', '[hunter2]'])(
  'a password that is written %s is refused, and not quoted',
  (password) => {
    const config = `jobs: {}\nqueue:\n  redis:\n    url: redis://127.0.0.1\n    password: ${password}\n`;
    expect(judge(config).said).toMatch(/^5:(?!.*hunter2)/s);
  },
);
