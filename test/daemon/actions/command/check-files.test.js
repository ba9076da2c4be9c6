import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { judgeJob } from '../../../support/load-config.js';
import { tempFolder } from '../../../support/scoped.js';

// Only the names that end in .sh are executable.
const FILES = {
  'ok.sh': '#!/bin/sh\n',
  plain: '#!/bin/sh\n',
  'app.js': '',
  'dos.sh': '#!/bin/sh\r\n',
  'dos-env.sh': '#!/usr/bin/env sh\r\n',
  'lost.sh': '#!/no/such/python -u\n',
  'lost-env.sh': '#!/usr/bin/env no-such-python\n',
  'bin/tool.sh': '#!/bin/sh\n',
  'bin/off': '',
  'path.env': 'PATH=bin',
};

function said(keys) {
  const folder = tempFolder(FILES);
  const judged = judgeJob(parse(`{ ${keys} }`), folder, { withPrograms: true });
  expect(judged.verdict).not.toBe('refused');
  return judged.said.replaceAll(folder, '');
}

test.each([
  ['run: [./gone.sh, "{path}"]', 'run: There is no file /gone.sh'],
  ['run: [./sesame], env: { KEY: sesame }, secrets: [KEY]', 'There is no file /***'],
  ['run: "https://chat.invalid/sesame"', 'A URL is no program'],
  ['run: [./plain]', '/plain is not executable'],
  ['run: [./bin]', '/bin is a folder'],
  ['run: [no-such-tool]', 'There is no program "no-such-tool" on the PATH'],
  ['run: [ok.sh]', 'write ./ok.sh'],
  ['run: [ls -l]', 'an item of its own'],
  ['run: [~/ok.sh]', 'Only a shell replaces a ~'],
  ['run: ["off"], env: { PATH: bin }', '/bin/off is not executable'],
  ['run: [./ok.sh], cwd: bin', 'There is no file /bin/ok.sh'],
  ['run: [./dos.sh]', 'Windows line endings'],
  ['run: [./dos-env.sh]', 'Windows line endings'],
  ['run: [./lost.sh]', '"/no/such/python", which the #! line'],
  ['run: [./lost-env.sh]', '"no-such-python", which the #! line'],
  ['run: [sh, -e, gone]', 'There is no file /gone'],
  ['run: [node, -r, fs, gone.js]', 'There is no file /gone.js'],
  ['run: [node, --enable-source-maps, gone.js]', 'There is no file /gone.js'],
  ['run: [node, --no-warnings, gone.mjs, in.csv]', 'There is no file /gone.mjs'],
  ['run: [node, --env-file=.env, gone.js]', 'There is no file /gone.js'],
  ['run: [node, --env-file, .env, ./gone]', 'There is no file /gone'],
  ['run: [node, --max-old-space-size=99, ./gone]', 'There is no file /gone'],
  ['run: [node, --report-dir, out, gone.js]', 'There is no file /gone.js'],
  ['run: [node, --, gone.js]', 'There is no file /gone.js'],
  ['run: node --enable-source-maps gone.js', 'There is no file /gone.js'],
  ['run: [awk, -f, gone.awk]', 'There is no file /gone.awk'],
  ['run: [nice, -n, 5, env, A=1, timeout, 5, ./plain]', '/plain is not executable'],
  ['run: [sh, -c, ./gone.sh]', 'There is no file /gone.sh'],
  ['run: ./gone.sh "$LOOPD_PATH" > log 2>&1', 'There is no file /gone.sh'],
  ['run: ./ok.sh | no-such-tool', '"no-such-tool"'],
  ['run: "set -e\\n# note\\nA=$B exec ./plain > log"', '/plain is not executable'],
  ['run: cd bin && sh ok.sh', 'There is no file /bin/ok.sh'],
  ['run: cd gone && ./ok.sh', 'There is no folder /gone'],
  ['run: ~/gone.sh, env: { HOME: /no/home }', 'There is no file /no/home/gone.sh'],
  ['run: echo, shell: /no/bash', 'shell: There is no file /no/bash'],
  ['run: [./ok.sh], cwd: gone', 'cwd: There is no folder /gone'],
  ['run: echo, cwd: [gone, lost]', 'There is no folder /gone or /lost'],
  ['run: echo, cwd: plain', '/plain is not a folder'],
  ['run: echo, cwd: "{dir}"', '{dir} is not replaced in cwd'],
])('%s gets one warning', (keys, words) => {
  expect(said(keys).split('\n')).toEqual([expect.stringContaining(words)]);
});

test.each([
  'run: [./ok.sh, gone.txt]',
  'run: [sh, plain]',
  'run: [sh, "{path}"]',
  'run: ["./{event}.sh"]',
  'run: [node, app]',
  'run: [node, ./app]',
  'run: [node, --report-dir, ./gone, app.js]',
  'run: [node, --enable-source-maps, app.js, gone.js]',
  'run: [node, --cpu-prof-name, gone.prof, app.js]',
  'run: [node, --test, "**/*.test.js"]',
  'run: [tool.sh], env: { PATH: bin }',
  'run: [tool.sh], envFile: path.env',
  'run: [./tool.sh], cwd: [gone, bin]',
  'run: [env, -C, bin, ./tool.sh]',
  'run: [env, PATH=bin, tool.sh]',
  'run: [sh, -lc, tool-of-my-profile]',
  'run: cd bin && ./tool.sh',
  'run: ./ok.sh && ./built-by-it',
  'run: echo true > made; sh made',
  'run: PATH=bin:$PATH tool.sh',
  'run: export PATH=bin; tool.sh',
  'run: . ./plain; own-function',
  'run: "own() { ls; }; own"',
  `run: '"$TOOL" a'`,
  'run: A=`no-such b` ls',
  'run: "cat <<END\\nno-such\\nEND"',
  'run: if test -x gone; then ./gone; fi',
  'run: test -x gone && ./gone',
  'run: command -v no-such',
  'run: 2>log ./o*.sh',
  'run: exit 3',
])('%s gets none', (keys) => {
  expect(said(keys)).toBe('');
});
