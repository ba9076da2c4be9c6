import { expect, test } from 'vitest';
import { loadConfig } from '../../../../build/daemon/config/load-config.js';
import { maskedConfig } from '../../../../build/daemon/status/masked-config.js';
import { judge } from '../../../support/load-config.js';
import { tempFolder } from '../../../support/scoped.js';

const config = (webhook, more = '') =>
  `http: 8377\njobs:\n  a: { webhook: { ${webhook} }, run: x, ${more} }`;
const matching = (value) => `scheme: github, secret: a, match: { ref: ${value} }`;

test.each([
  ['scheme: hmac, secret: a', 'refused', /needs "header"/],
  ['scheme: hmac, secret: a, header: "X-S: sesame"', 'refused', /only a header's name/],
  ['scheme: hmac, secret: a, header: X, encoding: hexx', 'refused', /Did you mean "hex"/],
  ['scheme: hmac, secret: a, header: X, events: push', 'refused', /Add "eventHeader"/],
  ['scheme: hmac, secret: a, header: X, prefix: ""', 'accepted', /^$/],
  ...[
    'header: X',
    'prefix: v1',
    'encoding: hex',
    'algorithm: sha1',
    'idHeader: X',
    'eventHeader: X',
  ].map((key) => [
    `scheme: slack, secret: a, ${key}`,
    'refused',
    /Only the scheme hmac takes this/,
  ]),
  ['scheme: basic, secret: sesame', 'refused', /user:password/],
  ['scheme: basic, secret: ":"', 'refused', /neither a user nor a password/],
  ['scheme: basic, secret: "sesame:"', 'warned', /has no password/],
  ['scheme: basic, secret: "a:sesame", events: push', 'refused', /names no event/],
  ['scheme: token, secret: sesame, events: push', 'refused', /names no event/],
  ['scheme: token, secret: a, path: "/hooks/a?token=sesame"', 'refused', /no query/],
  ['scheme: token, token: sesame', 'refused', /Unknown key/],
  ['scheme: token, secret: { token: sesame }', 'refused', /got keys and values/],
  ['scheme: stripe, secret: sk_sesame', 'warned', /starts with whsec_/],
  ['scheme: gitea, secret: a, match: { deleted: false }', 'warned', /Only GitHub sends/],
  [matching('"release/*"'), 'warned', /Write \{ glob/],
  [matching('{ glob: 007 }'), 'accepted', /^$/],
  [matching('{ glob: "" }'), 'refused', /cannot be empty/],
  [matching('{ glb: a }'), 'refused', /Did you mean "glob"/],
  [matching('[a, { glob: "{a,b" }]'), 'refused', /match.ref: Write braces like/],
  [matching('{ glob: "v{1..3}" }'), 'refused', /Write braces like/],
  [matching('{ glob: "[a" }'), 'refused', /Write a set like/],
  [matching('{ glob: "[9-0]" }'), 'refused', /Write a set like/],
  [matching('{ glob: "[[:digit:]]" }'), 'refused', /Write a set like/],
  [matching('{ glob: "!main" }'), 'refused', /cannot be negated/],
  [matching('{ glob: "a/@(b|c)" }'), 'refused', /has no @\(/],
  [matching("{ glob: 'a\\' }"), 'refused', /cannot end with/],
])('%s is %s', (webhook, verdict, message) => {
  const judged = judge(config(webhook));
  expect(judged).toMatchObject({ verdict, said: expect.stringMatching(message) });
  expect(judged.said).not.toContain('sesame');
});

test('a glob takes several values, so a policy that joins events needs a key', () => {
  const { said } = judge(config(matching('{ glob: "a*" }'), 'onBusy: coalesce'));
  expect(said).toContain('add key: "{payload.ref}"');
});

test('a token is masked when the config is shown', () => {
  const [job] = judge(config('scheme: token, secret: sesame')).jobs;
  expect(maskedConfig(job).triggers).toMatchObject([{ scheme: 'token', secrets: ['***'] }]);
});

test('a webhook has the digest that daemons of earlier releases give it', () => {
  const webhook = 'scheme: github, secret: [a, b], events: push, match: { a: [7, null], b: x }';
  const folder = tempFolder({ 'loopd.yaml': config(webhook) });
  expect(loadConfig(`${folder}/loopd.yaml`).digest).toBe('KHRkOcx2_ft1ckhZFzvPHn');
});
