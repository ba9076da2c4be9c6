import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { judgeJob } from '../../support/load-config.js';

const judgeKeys = (keys) => judgeJob(parse(`{ ${keys} }`));
const request = (keys) => `request: { url: "https://chat.invalid/x", ${keys} }`;

test.each([
  ['run: [cat, "{pth}"]', /run: \{pth\} is no placeholder.*"\{path\}"/],
  ['run: [cp, "--to=out_{nmae}.bak", "{Dir}"]', /"\{name\}".*\n.*"\{dir\}"/],
  ['run: [cat, "{ path }"]', /"\{path\}"/],
  ['run: [cat, "{file_name}"]', /"\{name\}"/],
  ['run: [cat, "{path.stem}"]', /\{path.stem\} is no placeholder/],
  ['run: [cat, "{ext}"]', /The placeholders are: path, /],
  ['run: [cat], stdin: "{paylod}"', /stdin: .*"\{payload\}"/],
  ['run: [cat], stdin: "{summary}"', /stdin: .*only in a request/],
  ['run: "cat {pth}"', /write "\$LOOPD_PATH"/],
  ['run: [sh, -c, "cat {pth}"]', /write "\$LOOPD_PATH"/],
  ['request: "https://chat.invalid/in_{nme}"', /request: .*"name"/],
  [request('headers: { X-File: "{file_name}" }'), /headers: .*"name"/],
  [request('body: "a\\n{sumary} {pth}"'), /"summary".*\n.*"path"/],
  [request('json: { a: ["{ payload }"] }'), /"payload"/],
])('%s gets a warning', (keys, words) => {
  expect(judgeKeys(keys)).toMatchObject({ verdict: 'warned', said: expect.stringMatching(words) });
});

test.each([
  'run: [cat, "{path}", "{{path}}", "${pth}", "{}", "{a,b}"]',
  'run: [awk, "{print}", "{path}"]',
  'run: [jq, "{ name }, {file}", "{path}"]',
  'run: [node, -e, "const { path } = x, {file} = y"]',
  'run: [curl, -w, "%{json}", "{payload}"]',
  'run: [docker, ps, --format, "{{.Names}} {{Name}}"]',
  'run: [git, rev-parse, "HEAD^{tree}"]',
  `run: [cat], stdin: '{"name":"{name}"}'`,
  request('json: { query: "query { user { name } }" }'),
])('%s gets none', (keys) => {
  expect(judgeKeys(keys)).toMatchObject({ verdict: 'accepted', said: '' });
});
