// What `npm run bench -- --publish` does to the pages, tried on copies of them.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { publish } from '../../bench/support/publish.js';
import { summarise } from '../../bench/support/report.js';
import { root } from '../support/processes.js';
import { tempFolder } from '../support/scoped.js';

const FILES = ['README.md', 'docs/performance.md', 'docs/performance.svg', 'bench/README.md'];
const readAll = (folder) =>
  Object.fromEntries(FILES.map((file) => [file, readFileSync(join(folder, file), 'utf8')]));
const before = readAll(root);

/** The rows of a case in which loopd does 100 and then 200 a second, and its peer 400. */
function measured(title, unit) {
  const runs = [100, 200].map((value) => ({
    samples: { loopd: [{ value }], peer: [{ value: 400 }] },
  }));
  return summarise({ figures: [{ title, unit, higherIsBetter: true, target: 3 }] }, runs);
}

/** For each file, the lines that publishing writes, and how many lines it gains. */
function changesBy(rows) {
  const folder = tempFolder(before);
  publish(rows, folder);
  const changed = Object.entries(readAll(folder)).filter(([file, text]) => text !== before[file]);
  return Object.fromEntries(
    changed.map(([file, text]) => {
      const [old, lines] = [before[file], text].map((each) => each.split('\n'));
      const written = lines.filter((line) => !old.includes(line));
      return [file, { written, gained: lines.length - old.length }];
    }),
  );
}

const FIGURES = '200 (100–200) | peer 400 | 0.25–0.5×';
const replaced = (line) => ({ written: [line], gained: 0 });

test('the chart is that of the table, and what was not measured stays as it is', () => {
  expect(changesBy([])).toEqual({});
});

test('a headline row goes to the manual, its chart and the README, and its target beside the benchmark', () => {
  const title = 'Durable events for one key';
  expect(changesBy(measured(title, '/s'))).toEqual({
    'README.md': replaced(`| ${title} | BullMQ on a local Redis | 0.25–0.5× |`),
    'docs/performance.md': replaced(`| ${title}, /s | ${FIGURES} |`),
    'docs/performance.svg': replaced(expect.stringMatching(/one key<.*#d9822b.*>0\.25–0\.5×</)),
    'bench/README.md': replaced(`| ${title}, /s | 3×: **missed** |`),
  });
});

test.each([
  ['another row is replaced', 'Emit to three slots', 0],
  ['a new row is added', 'New work', 1],
])('%s only beside the benchmark', (_, title, gained) => {
  expect(changesBy(measured(title, 'M/s'))).toEqual({
    'bench/README.md': { written: [`| ${title}, M/s | ${FIGURES} | 3×: **missed** |`], gained },
  });
});

test("the README's figures are the manual's", () => {
  const rows = [...before['README.md'].matchAll(/^\| (.*) \| .* \| (\S+×) \|$/gm)];
  const lines = before['docs/performance.md'].split('\n');
  expect(rows.length).toBeGreaterThan(0);
  for (const [, title, advantage] of rows)
    expect(lines.find((line) => line.startsWith(`| ${title}, `))).toContain(`| ${advantage} |`);
});
