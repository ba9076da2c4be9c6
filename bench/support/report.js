import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { median } from './timing.js';

const short = (value) =>
  Number(value.toPrecision(3)).toLocaleString('en', { maximumFractionDigits: 4 });

const span = (values) => ({ low: Math.min(...values), high: Math.max(...values) });

/**
 * What a figure is judged by in one run: loopd's advantage over the best of the peers that the target
 * names, so that above 1 is always good. For a figure with a limit, it is the figure itself.
 */
function scoreOf({ key = 'value', higherIsBetter, against, limit, byWorstRound }, samples) {
  const [[, ours], ...peers] = Object.entries(samples)
    .map(([name, rounds]) => [name, rounds.map((round) => round[key])])
    .filter(([, values]) => !values.includes(undefined));
  if (limit !== undefined) return median(ours);
  const advantage = (own, theirs) => (higherIsBetter ? own / theirs : theirs / own);
  const advantages = peers
    .filter(([name]) => against?.includes(name) ?? true)
    .flatMap(([, theirs]) =>
      byWorstRound
        ? ours.map((own, round) => advantage(own, theirs[round]))
        : advantage(median(ours), median(theirs)),
    );
  return Math.min(...advantages);
}

/** A row for each figure of a case. Each run is `{ isBusy, samples }`. */
export function summarise({ figures }, runs) {
  return figures.map((figure) => {
    const { key = 'value', target, limit } = figure;
    const [ours, ...peers] = Object.keys(runs[0].samples).flatMap((name) => {
      const values = runs.flatMap(({ samples }) => samples[name].map((round) => round[key]));
      return values.includes(undefined) ? [] : { name, median: median(values), ...span(values) };
    });
    if (target === undefined && limit === undefined) return { ...figure, ours, peers };
    const scores = runs.map(({ samples }) => scoreOf(figure, samples));
    const misses = runs.filter(
      (_, i) => !(limit === undefined ? scores[i] >= target : scores[i] < limit),
    );
    const ratios = limit === undefined ? span(scores) : undefined;
    return { ...figure, ours, peers, ratios, verdict: verdictOf(misses, runs) };
  });
}

function verdictOf(misses, runs) {
  if (misses.length === 0) return 'met';
  if (misses.every(({ isBusy }) => isBusy)) return '**missed** with a core busy';
  return misses.length === runs.length
    ? '**missed**'
    : `**missed** in ${misses.length} of ${runs.length}`;
}

export function toTable(rows, withHeader = true) {
  const range = ({ low, high }) => [...new Set([short(low), short(high)])].join('–');
  const figure = (each) =>
    short(each.low) === short(each.high)
      ? short(each.low)
      : `${short(each.median)} (${range(each)})`;
  const lines = rows.map(({ title, unit, ours, peers, ratios, target, limit, verdict }) => [
    `${title}, ${unit}`,
    figure(ours),
    peers.map((peer) => `${peer.name} ${figure(peer)}`).join('; '),
    ratios ? `${range(ratios)}×` : '',
    verdict ? `${limit === undefined ? `${short(target)}×` : `under ${limit}`}: ${verdict}` : '',
  ]);
  const header = withHeader
    ? [['Work', 'loopd', 'Peers', 'Advantage', 'Target'], Array(5).fill('---')]
    : [];
  return [...header, ...lines].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

/** Bars from 1× to the low end of each advantage, on a logarithmic scale, with a tick at each target. */
function toChart(table) {
  const rows = Array.from(
    table.matchAll(/^\| (.*), \S+ \|.*\| ([\d.]+)(?:–[\d.]+)?× \| ([\d.]+)×: (met)?/gm),
    ([, title, ratio, target, met]) => ({
      title,
      ratio: Number(ratio),
      target: Number(target),
      met,
    }),
  );
  const x = (ratio) => (520 + 150 * Math.log10(Math.min(Math.max(ratio, 0.2), 100))).toFixed(1);
  const height = 60 + 22 * rows.length;
  const grid = [0.3, 1, 3, 10, 30, 100].map(
    (ratio) =>
      `<path d="M${x(ratio)} 34V${height - 20}" stroke="${ratio === 1 ? '#555' : '#ddd'}"/><text x="${x(ratio)}" y="${height - 6}" text-anchor="middle">${ratio}×</text>`,
  );
  const bars = rows.map(({ title, ratio, target, met }, i) => {
    const y = 38 + 22 * i;
    const [left, right] = [x(Math.min(ratio, 1)), x(Math.max(ratio, 1))];
    return (
      `<text x="400" y="${y + 12}" text-anchor="end">${title.replaceAll('`', '')}</text>` +
      `<rect x="${left}" y="${y}" width="${(right - left).toFixed(1)}" height="15" fill="${met ? '#2a7ab0' : '#d9822b'}"/>` +
      `<path d="M${x(target)} ${y - 2}v19" stroke="#000" stroke-width="2"/>` +
      `<text x="880" y="${y + 12}" text-anchor="end">${short(ratio)}×</text>`
    );
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" width="890" height="${height}" font-family="sans-serif" font-size="12">
<rect width="100%" height="100%" fill="#fff"/>
<text x="445" y="18" text-anchor="middle" font-weight="bold">loopd's advantage over its peer in its worst run. The tick is the target; orange missed it.</text>
${[...grid, ...bars].join('\n')}
</svg>\n`;
}

/** Puts the rows into the manual, in the place of those for the same work, and redraws its chart. */
export function publish(rows) {
  const page = join(import.meta.dirname, '../../docs/performance.md');
  const text = readFileSync(page, 'utf8').replace(/^\| Work \|(.*\n\|)*.*$/m, (table) => {
    const lines = [...table.split('\n'), ...toTable(rows, false).split('\n')];
    return [...new Map(lines.map((line) => [line.split('|')[1], line])).values()].join('\n');
  });
  writeFileSync(page, text);
  writeFileSync(page.replace('.md', '.svg'), toChart(text));
}
