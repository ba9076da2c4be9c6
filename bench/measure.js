// Takes one measurement, and prints it as JSON. A contender throws if its work was not all done.
import { CASES } from './cases/index.js';

const [name, contender, shared] = process.argv.slice(2);
const result = await CASES[name].contenders[contender](shared);
process.stdout.write(JSON.stringify(typeof result === 'number' ? { value: result } : result), () =>
  process.exit(),
);
