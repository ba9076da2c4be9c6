import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readEnvFile } from '../../../build/daemon/settings/env-file.js';
import { tempFolder } from '../../support/scoped.js';

const read = (content) =>
  readEnvFile(join(tempFolder({ env: content }), 'env'), { OUTER: 'o', EMPTY: '' });

test.each([
  ['A=1\n\n  # note\n; note\nB = two words  \nC=\nD', { A: '1', B: 'two words', C: '' }],
  ['export A=1\nexport\tB="2"\nexport A\nexport=3', { A: '1', B: '2', export: '3' }],
  [
    'A=a#b\nB=a # b\nC="a # b" # c\nD= # d\nE=#fff',
    { A: 'a#b', B: 'a', C: 'a # b', D: '', E: '#fff' },
  ],
  [
    'A=x=y==\nB={"a": 1}\nC=it\'s\nD=C:\\new',
    { A: 'x=y==', B: '{"a": 1}', C: "it's", D: 'C:\\new' },
  ],
  ['A="a\\nb\\"\\\\\\d"\nB=\'a\\n\'\nC=`\'"`', { A: 'a\nb"\\\\d', B: 'a\\n', C: '\'"' }],
  ['KEY="one\n# two\nB=3"\nC=4', { KEY: 'one\n# two\nB=3', C: '4' }],
  ['A=1\nA=2\nb.c-d: 3', { A: '2', 'b.c-d': '3' }],
  ['A=$2b$10$OUTER', { A: '$2b$10$OUTER' }],
  [`A=\${OUTER}\nB="\${A}/\${NO:-d}\${EMPTY:-e}\${EMPTY}"`, { A: 'o', B: 'o/de' }],
  [`A='\${NO}'\nB="\\\${NO}"\nC=$\${NO}`, { A: `\${NO}`, B: `\${NO}`, C: `\${NO}` }],
  ['\ufeffA=é\r\nB="1\r\n2"\r\n', { A: 'é', B: '1\n2' }],
  [Buffer.from('\ufeffA=é\r\n', 'utf16le'), { A: 'é' }],
])('%j', (content, variables) => {
  expect(read(content)).toEqual(variables);
});

test.each([
  ['hunter2', 'Expected NAME=value'],
  ['B="hunter2', 'never closed'],
  ['B="hunter2\nC="x"', 'closing quote'],
  ['B=“hunter2”', 'Curly quotes'],
  [`B=\${hunter2}`, 'is not set'],
])('%j is refused by its line, and is not quoted', (line, cause) => {
  expect(() => read(`A=1\n${line}\n`)).toThrow(new RegExp(`^(?!.*hunter2).*env:2: .*${cause}`));
});

test('a pipe is refused rather than waited for', () => {
  const pipe = join(tempFolder(), 'pipe');
  execFileSync('mkfifo', [pipe]);
  expect(() => readEnvFile(pipe, {})).toThrow('not a regular file');
});
