import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { median } from './timing.js';

const short = (value) =>
  Number(value.toPrecision(3)).toLocaleString('en', { maximumFractionDigits: 4 });

/**
 * A row for each figure of a case. Its ratio is loopd's advantage over the best of the peers that
 * the target names, so above 1 is always good.
 */
export function summarise({ figures }, samples) {
  return figures.map(
    ({ title, unit, key = 'value', higherIsBetter = false, against, target, limit }) => {
      const results = Object.entries(samples).flatMap(([name, each]) => {
        const values = each.map((sample) => sample[key]);
        return values.includes(undefined)
          ? []
          : { name, median: median(values), low: Math.min(...values), high: Math.max(...values) };
      });
      const [ours, ...peers] = results;
      const advantages = peers
        .filter(({ name }) => against?.includes(name) ?? true)
        .map((peer) => (higherIsBetter ? ours.median / peer.median : peer.median / ours.median));
      const ratio = limit === undefined ? Math.min(...advantages) : undefined;
      return {
        title,
        unit,
        ours,
        peers,
        ratio,
        target,
        limit,
        met: limit === undefined ? ratio >= target : ours.median < limit,
      };
    },
  );
}

export function toTable(rows, withHeader = true) {
  const figure = ({ median: middle, low, high }) =>
    `${short(middle)} (${short(low)}–${short(high)})`;
  const lines = rows.map(({ title, unit, ours, peers, ratio, target, limit, met }) => [
    `${title}, ${unit}`,
    figure(ours),
    peers.map((peer) => `${peer.name} ${figure(peer)}`).join('; '),
    ratio === undefined ? '' : `${short(ratio)}×`,
    `${limit === undefined ? `${short(target)}×` : `under ${limit}`}: ${met ? 'met' : '**missed**'}`,
  ]);
  const header = withHeader
    ? [['Work', 'loopd', 'Peers', 'Advantage', 'Target'], Array(5).fill('---')]
    : [];
  return [...header, ...lines].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

/** Bars from 1× on a logarithmic scale, with a tick at each target. */
function toChart(table) {
  const rows = Array.from(
    table.matchAll(/^\| (.*), \S+ \|.*\| ([\d.]+)× \| ([\d.]+)×: (met)?/gm),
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
<text x="445" y="18" text-anchor="middle" font-weight="bold">loopd's advantage over its peer. The tick is the target; orange missed it.</text>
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
