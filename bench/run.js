// Compares loopd with its peers. Each measurement has a process of its own, the contenders take
// turns, and the median of the rounds is reported with the range.
//
//   npm run bench -- [case…] [--rounds 3] [--publish]
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { CASES } from './cases/index.js';
import { publish, summarise, toTable } from './support/report.js';

const { values, positionals } = parseArgs({
  options: { rounds: { type: 'string', default: '3' }, publish: { type: 'boolean' } },
  allowPositionals: true,
});

// Parsing these would add to the start of every Node process, and flatter the ratios to it.
delete process.env.NODE_EXTRA_CA_CERTS;

const rows = [];
for (const name of positionals.length > 0 ? positionals : Object.keys(CASES)) {
  if (!CASES[name])
    throw new Error(`There is no case "${name}". The cases: ${Object.keys(CASES).join(', ')}`);
  const { contenders, via = [], setUp, mostRounds = Infinity } = CASES[name];
  const samples = Object.fromEntries(Object.keys(contenders).map((contender) => [contender, []]));
  const shared = await setUp?.();
  for (let round = 0; round < Math.min(values.rounds, mostRounds); round++) {
    const order = round % 2 ? Object.keys(contenders).reverse() : Object.keys(contenders);
    for (const contender of order) {
      const [command, ...args] = [
        ...via,
        process.execPath,
        '--expose-gc',
        join(import.meta.dirname, 'measure.js'),
      ];
      const output = execFileSync(command, [...args, name, contender, shared ?? ''], {
        timeout: 600_000,
        stdio: ['ignore', 'pipe', 'inherit'],
      });
      samples[contender].push(JSON.parse(output));
    }
  }
  const summary = summarise(CASES[name], samples);
  console.log(toTable(summary, rows.length === 0));
  rows.push(...summary);
}
if (values.publish) publish(rows);
