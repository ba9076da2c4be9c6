const simplify = (text: string) => text.toLowerCase().replace(/[-_ ]/g, '');

/** Offers the nearest of `known`, if one is near enough to be a slip of the finger. */
export function didYouMean(word: string, known: Iterable<string>): string {
  const meant = nearestWithin(Math.ceil(word.length / 3), word, known);
  return meant === undefined ? '' : ` Did you mean "${meant}"?`;
}

/** The nearest of `known`, if it is at most so many edits away. Case and separators are free. */
export function nearestWithin(
  most: number,
  word: string,
  known: Iterable<string>,
): string | undefined {
  const ranked = Array.from(known, (name) => ({
    name,
    edits: distance(simplify(word), simplify(name)),
  }));
  return ranked.filter(({ edits }) => edits <= most).sort((a, b) => a.edits - b.edits)[0]?.name;
}

/** Those of `known` that are most like the word, however little that is. */
export function nearestFew(count: number, word: string, known: Iterable<string>): string[] {
  const given = simplify(word);
  const unlikeness = (name: string) => {
    const longer = Math.max(given.length, name.length);
    const sharesStem = given.includes(name.slice(0, 4)) || name.includes(given.slice(0, 4));
    return Math.min(distance(given, name) / longer, 1) - Number(sharesStem);
  };
  return Array.from(known, (name) => ({ name, rank: unlikeness(simplify(name)) }))
    .sort((a, b) => a.rank - b.rank)
    .slice(0, count)
    .map(({ name }) => name);
}

/**
 * Counts insertions, deletions, changes and swaps of neighbours. leven, fastest-levenshtein and
 * didyoumean2 count a swap as two edits, which puts "jbo" too far from "job", and
 * damerau-levenshtein has had no release since 2022.
 */
function distance(a: string, b: string): number {
  if (Math.abs(a.length - b.length) > 8) return Infinity;
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  const at = (i: number, j: number) => rows[i]?.[j] ?? Infinity;
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    rows.push(row);
    for (let j = 1; j <= b.length; j++) {
      const swap = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? at(i - 2, j - 2) + 1 : Infinity;
      const change = at(i - 1, j - 1) + Number(a[i - 1] !== b[j - 1]);
      row.push(Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, change, swap));
    }
  }
  return at(a.length, b.length);
}
