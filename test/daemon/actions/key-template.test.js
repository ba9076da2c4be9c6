import { expect, test } from 'vitest';
import { checkKeyTemplate, keyOf } from '../../../build/daemon/actions/key-template.js';

const posted = (payload, more) => ({ type: 'post', time: 0, payload, ...more });
const BODY = String.raw`{
  "ref": "main", "id": 1234567890123456789, "price": 1.50, "ok": true, "word": "null", "empty": "",
  "twice": { "a": 1 }, "twice": { "b": 2 }, "First Name": "Zoë", "again": "{path}", "half": "\udc80",
  "commits": [ { "id": "a, \"b\": [ \\" }, { "z": 1e3, "2": [ 1234567890123456789, -0.0 ] }, [] ]
}`;

test.each([
  ['{payload.ref}/{payload.id}', 'main/1234567890123456789'],
  ['{payload.price} {payload.ok} <{payload.empty}>', '1.50 true <>'],
  ['{payload.commits.0.id}', 'a, "b": [ \\'],
  ['{payload.commits.0}', String.raw`{"id":"a, \"b\": [ \\"}`],
  ['{payload.commits.1}', '{"z":1e3,"2":[1234567890123456789,-0.0]}'],
  ['{payload.commits.1.2} {payload.commits.2}', '[1234567890123456789,-0.0] []'],
  ['{payload.twice} {payload.First Name} {payload.half}', '{"b":2} Zoë \ufffd'],
  ['{payload.again}', '{path}'],
  ['{payload.word}', 'null'],
  ['{{payload.ref}} {{name}}', '{payload.ref} {name}'],
  ['${payload.ref} ${{payload.ref}}', '${payload.ref} ${{payload.ref}}'],
  ['{event} {path} {dir} {name}', 'post /in/a.csv /in a.csv'],
  ['{payload}', BODY],
])('%s is filled in', (template, key) => {
  expect(keyOf(template, posted(BODY, { path: '/in/a.csv' }))).toBe(key);
});

test('a body is read as match reads it', () => {
  const latin1 = Buffer.from('{"a":"x y","b":"\xe9"}', 'latin1').toString('base64');
  for (const event of [
    posted('payload=%7B%22a%22%3A%22x+y%22%7D'),
    posted('\ufeff{"a":"x y"}'),
    posted(latin1, { encoding: 'base64' }),
  ])
    expect(keyOf('{payload.a}', event)).toBe('x y');
});

test.each([
  ['{payload.ref}', '{}', 'the payload has no field ref'],
  ['{payload.a.0}', '{"a":"text"}', 'the payload has no field a.0'],
  ['{payload.constructor}', '{}', 'the payload has no field constructor'],
  ['{payload.ref}', '{"ref":null}', "the payload's field ref is null"],
  ['{payload.ref}', 'ref', 'the payload is not JSON'],
  ['{payload.ref}', undefined, 'the post event has no payload'],
  ['{payload}', undefined, 'the post event has no payload'],
  ['{dir}', '{}', 'the post event has no file'],
])('%s cannot be made from %s', (template, payload, cause) => {
  expect(() => keyOf(template, posted(payload))).toThrow(`its key needs ${template}, and ${cause}`);
});

test.each([
  ['{payload.a.0}-{name}', [], []],
  ['{paths}', [/cannot hold \{paths\}/], []],
  ['fixed {{path}}', [], [/no placeholder, so every event/]],
  ['{pth}', [], [/Did you mean "\{path\}"/]],
  ['{paylod.ref}', [], [/Did you mean "\{payload.ref\}"/]],
  ['{ payload.ref }', [], [/Did you mean "\{payload.ref\}"/]],
  ['{payload.commits[0].id}', [], [/Did you mean "\{payload.commits.0.id\}"/]],
  ['{name}{summary}', [], [/\{summary\} is no placeholder.*The placeholders are/]],
])('%s is checked', (template, problems, warnings) => {
  const like = (patterns) => patterns.map((each) => expect.stringMatching(each));
  expect(checkKeyTemplate(template)).toEqual({
    problems: like(problems),
    warnings: like(warnings),
  });
});
