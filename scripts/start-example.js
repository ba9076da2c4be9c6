import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';

await import('./set-up.js');
const example = join(import.meta.dirname, '../config/example');
mkdirSync(join(example, 'inbox'), { recursive: true });
const config = join(example, 'loopd.yaml');
const cli = join(import.meta.dirname, '../dist/cli.js');
const page = spawn(process.execPath, [cli, 'ui', '--config', config], {
  stdio: ['ignore', 'pipe', 'inherit'],
});
process.on('exit', () => page.kill());
const [url] = await once(page.stdout, 'data');
page.stdout.destroy();
page.unref();
console.log(`\nThe example's page is at ${url}`);
console.log(
  `Drop a text file into ${join(example, 'inbox')} to have its words counted. Ctrl-C stops.\n`,
);
process.argv.splice(2, Infinity, 'run', '--config', config);
await import('../dist/cli.js');
