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

const range = ({ low, high }) => [...new Set([short(low), short(high)])].join('–');

const figureOf = (each) =>
  short(each.low) === short(each.high) ? short(each.low) : `${short(each.median)} (${range(each)})`;

/** A row's text in each column that a table can have. */
const COLUMNS = {
  Work: ({ title, unit }) => `${title}, ${unit}`,
  loopd: ({ ours }) => figureOf(ours),
  Peers: ({ peers }) => peers.map((peer) => `${peer.name} ${figureOf(peer)}`).join('; '),
  Advantage: ({ ratios }) => (ratios ? `${range(ratios)}×` : ''),
  Target: ({ target, limit, verdict }) =>
    verdict ? `${limit === undefined ? `${short(target)}×` : `under ${limit}`}: ${verdict}` : '',
};

export function toTable(rows, withHeader = true) {
  const names = Object.keys(COLUMNS);
  const header = withHeader ? [names, names.map(() => '---')] : [];
  return [...header, ...rows.map((row) => cellsOf(row, names))].map(toLine).join('\n');
}

export const cellsOf = (row, names) => names.map((name) => COLUMNS[name]?.(row));

export const toLine = (cells) => `| ${cells.join(' | ')} |`;
