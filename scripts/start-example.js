import { mkdirSync } from 'node:fs';
import { join } from 'node:path';

await import('./set-up.js');
const example = join(import.meta.dirname, '../config/example');
mkdirSync(join(example, 'inbox'), { recursive: true });
console.log(
  `\nDrop a text file into ${join(example, 'inbox')} to have its words counted. Ctrl-C stops.\n`,
);
process.argv.splice(2, Infinity, 'run', '--config', join(example, 'loopd.yaml'));
await import('../dist/cli.js');
