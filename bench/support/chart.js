const x = (ratio) => (470 + 190 * Math.log10(Math.min(Math.max(ratio, 0.2), 40))).toFixed(1);

/**
 * Draws a bar for each `{ title, advantage }`, on a logarithmic scale. It is solid from 1× to the worst
 * run, and a line spans the runs. The advantage is the text of a table's cell, such as "1.29–2×".
 */
export function toChart(rows) {
  const height = 60 + 22 * rows.length;
  const grid = [0.3, 1, 3, 10, 30].map(
    (ratio) =>
      `<path d="M${x(ratio)} 34V${height - 20}" stroke="${ratio === 1 ? '#555' : '#ddd'}"/><text x="${x(ratio)}" y="${height - 6}" text-anchor="middle">${ratio}×</text>`,
  );
  const bars = rows.map(({ title, advantage }, i) => {
    const [worst, best = worst] = advantage.replaceAll(',', '').split('–').map(Number.parseFloat);
    const y = 38 + 22 * i;
    const [left, right] = [x(Math.min(worst, 1)), x(Math.max(worst, 1))];
    return (
      `<text x="325" y="${y + 12}" text-anchor="end">${title.replaceAll('`', '')}</text>` +
      `<rect x="${left}" y="${y}" width="${(right - left).toFixed(1)}" height="15" fill="${worst < 1 ? '#d9822b' : '#2a7ab0'}"/>` +
      `<path d="M${x(worst)} ${y + 7.5}H${x(best)}m0 -4v8" stroke="#000" fill="none"/>` +
      `<text x="880" y="${y + 12}" text-anchor="end">${advantage}</text>`
    );
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" width="890" height="${height}" font-family="sans-serif" font-size="12">
<rect width="100%" height="100%" fill="#fff"/>
<text x="445" y="18" text-anchor="middle" font-weight="bold">loopd's advantage over its peer. The bar is its worst run, and the line ends at its best. Orange is a loss.</text>
${[...grid, ...bars].join('\n')}
</svg>\n`;
}
