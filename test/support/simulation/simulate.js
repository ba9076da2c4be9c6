// A program: plays histories until one breaks a promise, and prints that one.
import assert from 'node:assert/strict';
import { parseArgs } from 'node:util';
import { History } from './history.js';
import { KeyHistory } from './key-history.js';

const KINDS = { jobs: History, keys: KeyHistory };

const { values } = parseArgs({
  options: {
    kind: { type: 'string', multiple: true, default: Object.keys(KINDS) },
    seed: { type: 'string', default: '1' },
    histories: { type: 'string', default: '1000' },
  },
});
const [first, count] = [Number(values.seed), Number(values.histories)];

for (const kind of values.kind) {
  assert(Object.hasOwn(KINDS, kind), `--kind is one of: ${Object.keys(KINDS).join(', ')}`);
  for (let seed = first; seed < first + count && !process.exitCode; seed++) {
    const failure = await KINDS[kind].play(seed);
    if (!failure) continue;
    console.log(failure.log.join('\n'));
    console.error(`Seed ${seed} of ${kind}: ${failure.error.stack}`);
    process.exitCode = 1;
  }
  if (!process.exitCode)
    console.log(`${count} histories of ${kind} from seed ${first}, and no promise broken`);
}
