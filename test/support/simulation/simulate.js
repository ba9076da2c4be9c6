// A program: plays histories until one breaks a promise, and prints that one.
import { parseArgs } from 'node:util';
import { playHistory } from './history.js';

const { values } = parseArgs({
  options: {
    seed: { type: 'string', default: '1' },
    histories: { type: 'string', default: '1000' },
  },
});
const [first, count] = [Number(values.seed), Number(values.histories)];

for (let seed = first; seed < first + count && !process.exitCode; seed++) {
  const failure = await playHistory(seed);
  if (!failure) continue;
  console.log(failure.log.join('\n'));
  console.error(`Seed ${seed}: ${failure.error.stack}`);
  process.exitCode = 1;
}
if (!process.exitCode) console.log(`${count} histories from seed ${first}, and no promise broken`);
