// Compares loopd with its peers. Each measurement has a process of its own, and the contenders take
// turns for some rounds. With --publish, all of that is done three times, the last with a core kept busy.
//
//   npm run bench -- [case…] [--rounds 3] [--publish]
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { CASES } from './cases/index.js';
import { publish } from './support/publish.js';
import { summarise, toTable } from './support/report.js';
import { launch } from './support/scratch.js';

const { values, positionals } = parseArgs({
  options: { rounds: { type: 'string', default: '3' }, publish: { type: 'boolean' } },
  allowPositionals: true,
});
const names = positionals.length > 0 ? positionals : Object.keys(CASES);
const unknown = names.find((name) => !CASES[name]);
if (unknown)
  throw new Error(`There is no case "${unknown}". The cases: ${Object.keys(CASES).join(', ')}`);

// Parsing these would add to the start of every Node process, and flatter the ratios to it.
delete process.env.NODE_EXTRA_CA_CERTS;

/** For each contender, its result in each round. */
async function measure(name) {
  const { contenders, via = [], setUp, mostRounds = Infinity } = CASES[name];
  const samples = Object.fromEntries(Object.keys(contenders).map((contender) => [contender, []]));
  const shared = await setUp?.();
  const [command, ...args] = [
    ...via,
    process.execPath,
    '--expose-gc',
    join(import.meta.dirname, 'measure.js'),
  ];
  for (let round = 0; round < Math.min(values.rounds, mostRounds); round++) {
    const order = round % 2 ? Object.keys(contenders).reverse() : Object.keys(contenders);
    for (const contender of order) {
      const output = execFileSync(command, [...args, name, contender, shared ?? ''], {
        timeout: 600_000,
        stdio: ['ignore', 'pipe', 'inherit'],
      });
      samples[contender].push(JSON.parse(output));
    }
  }
  return samples;
}

const runs = new Map(names.map((name) => [name, []]));
for (const isBusy of values.publish ? [false, false, true] : [false]) {
  const hog = isBusy && launch(process.execPath, ['-e', 'for (;;);']);
  console.log(toTable([]));
  for (const [name, soFar] of runs) {
    if (CASES[name].isRunOnce && soFar.length > 0) continue;
    soFar.push({ isBusy, samples: await measure(name) });
    const rows = summarise(CASES[name], soFar);
    console.log(toTable(rows, false));
    // Now, so that a later case which fails costs none of these figures.
    if (values.publish && (isBusy || CASES[name].isRunOnce)) publish(rows);
  }
  if (hog) hog.kill();
}
