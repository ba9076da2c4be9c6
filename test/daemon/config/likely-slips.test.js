import { expect, test } from 'vitest';
import { judge } from '../../support/load-config.js';
import { tempFolder } from '../../support/scoped.js';

const job = (text, top = 'http: 8377') =>
  `${top}\njobs:\n  b: { run: x }\n  c: { run: x }\n  a:\n    ${text.replaceAll('\n', '\n    ')}\n`;
const hook = (fields) => job(`webhook: { scheme: github, ${fields} }\nrun: x`);
const request = (fields) => job(`request: { url: "https://chat.invalid/x", ${fields} }`);

test.each([
  [hook('secret: $HOOK_SECRET'), 'refused', 'With no braces'],
  [hook('secret: [old, $new_secret]'), 'refused', 'With no braces'],
  [hook('secret: ${HOME}'), 'refused', 'must be quoted'],
  [hook('secret: "${NO_SUCH_SECRET}"'), 'refused', 'Set it in the environment'],
  [hook('secret: s, match: { ref: "refs/tags/*" }'), 'warned', 'no pattern'],
  [hook('secret: $2b$10$ABCdef'), 'accepted', ''],
  [request('headers: { Authorization: Bearer $TOKEN }'), 'warned', 'write ${TOKEN}'],
  [request('json: { text: $LOOPD_SUMMARY }'), 'warned', 'write {summary}'],
  [request('json: { text: "${LOOPD_SUMMARY}" }'), 'refused', 'Write {summary}'],
  [request('json: { text: "{sumary}" }'), 'warned', 'Did you mean "summary"?'],
  [request('body: "{reason}"'), 'warned', 'The placeholders are'],
  [request(`json: '{"text":"{payload}"}'`), 'warned', 'use body'],
  [request('json: "{payload}"'), 'warned', 'use body'],
  [request('timeout: 5s'), 'refused', 'beside request'],
  [request('json: { text: "{summary}, {{path}} and {{other}} cost $5" }'), 'accepted', ''],
  [job('run: [mail, -s, "{summary}", root]'), 'warned', '"$LOOPD_SUMMARY"'],
  [job('run: echo "${output}"'), 'accepted', ''],
  [job('run: x\nenv: { TOKEN: a }\nsecrets: [TOKN]'), 'warned', 'Did you mean "TOKEN"?'],
  [job('run: x\nenvFile: good.env\nsecrets: [PASWORD]'), 'warned', 'Did you mean "PASSWORD"?'],
  [job('run: x\nenvFile: good.env\nsecrets: [PASSWORD, OPTIONAL]'), 'accepted', ''],
  [job('run: x\nenvFile: bad.env'), 'warned', 'bad.env:1'],
  [job('run: x\nonFailure: b, c'), 'refused', '[b, c]'],
  [job('run: x', 'http: 8377\nmetrics: 8377'), 'refused', 'The metrics are served there'],
  [job('run: x', 'metrics: { port: 9, host: "127.0.0.1:9" }'), 'refused', 'no port'],
  [job('run: x', 'metrics: { port: 9, host: "http://localhost" }'), 'refused', 'no scheme'],
  [job('run: x', 'http: 127.0.0.1:8377\nmetrics: "[::1]:9"'), 'accepted', ''],
])('%s is %s: %s', (config, verdict, words) => {
  const folder = tempFolder({ 'good.env': 'PASSWORD=sesame', 'bad.env': 'PASSWORD="open sesame' });
  const judged = judge(config, folder);
  expect(judged).toMatchObject({ verdict, said: expect.stringContaining(words) });
  expect(judged.said).not.toContain('sesame');
});

test("an alert takes neither the others' monitor nor their limit", () => {
  const defaults = { onFailure: 'alert', heartbeat: 'https://monitor.invalid/a', limit: 'disk' };
  const jobs = { backup: { run: 'x' }, alert: { run: 'x' } };
  expect(judge(JSON.stringify({ limits: { disk: 1 }, defaults, jobs })).jobs).toMatchObject([
    { heartbeat: defaults.heartbeat, limit: 'disk' },
    { heartbeat: undefined, limit: undefined },
  ]);
});
