import { assert, integer, property, string } from 'fast-check';
import { expect, test } from 'vitest';
import { buildRequest } from '../../../../build/daemon/actions/request/build-request.js';
import { judgeJob } from '../../../support/load-config.js';

const url = 'https://chat.invalid/hush';

function sent(request, text) {
  const { action } = judgeJob({ request: { url, ...request } }).jobs[0];
  return buildRequest(action, failure(text));
}

function failure(text) {
  const event = { type: 'failure', payload: JSON.stringify({ summary: text, output: text }) };
  return { ...event, events: [event] };
}

test.each([
  ['{output:8}|{summary:8}', '0123456789', '…56789|01234…'],
  ['{output:10}|{summary:10}', '0123456789', '0123456789|0123456789'],
  ['{output:3}|{summary:1}', '0123456789', '789|0'],
  ['{output:10}|{summary:10}', '😀é😁😂', '…😂|😀é…'],
  ['{output:20}', '[cut: 99 earlier bytes]\nlast', '…last'],
  ['{output}', '\x1b[1;31mred\x1b[0m', 'red'],
  ['{{output:8}} $${output:8}', '0123456789', '{output:8} ${output:8}'],
])('%s makes of %j the text %j', (body, text, expected) => {
  expect(`${sent({ body }, text).body}`).toBe(expected);
});

test('a length counts what the receiver reads, wherever the placeholder stands', () => {
  const request = { url: `${url}?q={output:6}`, headers: { Title: '{summary:6}' } };
  const { url: to, headers, body } = sent({ ...request, json: ['{output:6}'] }, 'abcdef"\n"');
  expect(to.searchParams.get('q')).toBe('…"\n"');
  expect(`${Buffer.from(headers.title, 'latin1')}`).toBe('abc…');
  expect(JSON.parse(body)).toEqual(['…"\n"']);
  // Slack counts an entity whole.
  expect(`${sent({ body: '{output:12}', escape: 'slack' }, 'a<b&c').body}`).toBe('a&lt;b&amp;c');
  expect(`${sent({ body: '{output:11}', escape: 'slack' }, 'a<b&c').body}`).toBe('…b&amp;c');
});

test('no text gets past its length, and no character is split', () => {
  const { action } = judgeJob({ request: { url, json: [] } }).jobs[0];
  const fits = (text, most) => {
    const json = [`{summary:${most}}`, `{output:${most}}`];
    const [start, end] = JSON.parse(buildRequest({ ...action, json }, failure(text)).body);
    expect(Math.max(Buffer.byteLength(start), Buffer.byteLength(end))).toBeLessThanOrEqual(most);
    expect(text.startsWith(start.replace(/…$/, ''))).toBe(true);
    expect(text.endsWith(end.replace(/^…/, ''))).toBe(true);
  };
  assert(property(string({ unit: 'binary', minLength: 1 }), integer({ min: 1, max: 30 }), fits), {
    seed: 1,
  });
});

const withBody = (body) => ({ request: { url, body } });

test.each([
  [withBody('{output:0}'), 'warned', /body: \{output:0\} is no placeholder.* A length is a number/],
  [withBody('{output:abc}'), 'warned', /\{output:abc\} .* A length is a number/],
  [withBody('{summary:-5}'), 'warned', /as in \{summary:1500\}/],
  [{ request: `${url}?a={output:1.5}` }, 'warned', /\{output:1.5\} .* A length is a number/],
  [{ request: url, key: 'alerts', retry: 3 }, 'accepted', /^$/],
  [{ request: url, key: 'payload.job', retry: 3 }, 'warned', /has no placeholder/],
  [{ request: { url, json: { a: { 'output:15': null } } } }, 'refused', /quotes: "\{output:15\}"/],
  [withBody({ 'output:15': null }), 'refused', /quotes: "\{output:15\}"/],
  [withBody('{output: 1500}'), 'warned', /Did you mean "output:1500"/],
  [withBody('{ouput:1500}'), 'warned', /Did you mean "output:1500"/],
  [withBody('{payload:1500}'), 'warned', /Only \{summary\} and \{output\} take a length/],
  [{ run: ['echo', '{output:1500}'] }, 'warned', /run: \{output:1500\} is no placeholder/],
  [{ run: 'echo "{output:1500}"' }, 'warned', /run: \{output:1500\} is no placeholder/],
  [{ run: ['true'], key: '{summary:20}' }, 'warned', /key: \{summary:20\} is no placeholder/],
  [withBody('{summary:1} {output:1500} {{output:0}}'), 'accepted', /^$/],
  [withBody('mutation { add(job: {output:none}) { id } }'), 'accepted', /^$/],
])('%j is %s', (job, verdict, said) => {
  expect(judgeJob(job)).toMatchObject({ verdict, said: expect.stringMatching(said) });
});
