// Writes measured rows into the pages. Each table's own rows and columns say what it shows.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { toChart } from './chart.js';
import { cellsOf, toLine, toTable } from './report.js';

const TABLE = /^\| Work \|.*(?:\n\|.*)*/gm;

const parse = (table) =>
  table.split('\n').map((line) =>
    line
      .split('|')
      .slice(1, -1)
      .map((cell) => cell.trim()),
  );

/** A table that shows no figures of its own may leave the unit out. */
const isFor = ({ title, unit }, work) => work === `${title}, ${unit}` || work === title;

function refresh(table, rows) {
  const [names, ...lines] = parse(table);
  const refreshed = lines.map(([work, ...cells]) => {
    const row = rows.find((row) => isFor(row, work));
    const measured = row ? cellsOf(row, names.slice(1)) : [];
    return [work, ...cells.map((cell, i) => measured[i] ?? cell)];
  });
  return [names, ...refreshed].map(toLine).join('\n');
}

/** Updates each row wherever it stands, adds new ones to bench/README.md, and redraws the chart. */
export function publish(rows, root = join(import.meta.dirname, '../..')) {
  const rewrite = (page, change) => {
    const text = change(readFileSync(join(root, page), 'utf8'));
    writeFileSync(join(root, page), text);
    return text;
  };
  const refreshAll = (text) => text.replace(TABLE, (table) => refresh(table, rows));

  rewrite('README.md', refreshAll);
  const [names, , ...headlines] = parse(rewrite('docs/performance.md', refreshAll).match(TABLE)[0]);
  rewrite('bench/README.md', (text) => {
    const [others] = text.match(TABLE);
    const known = [...headlines, ...parse(others)];
    const added = rows.filter((row) => !known.some(([work]) => isFor(row, work)));
    const extended = added.length > 0 ? `${others}\n${toTable(added, false)}` : others;
    return refreshAll(text.replace(others, () => extended));
  });

  const bars = headlines
    .map((cells) => ({
      title: cells[0].replace(/, \S+$/, ''),
      advantage: cells[names.indexOf('Advantage')],
    }))
    .filter(({ advantage }) => advantage);
  writeFileSync(join(root, 'docs/performance.svg'), toChart(bars));
}
