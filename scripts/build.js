// Compiles src/ into a fresh dist/.
import { execFileSync } from 'node:child_process';
import { chmodSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

process.chdir(join(import.meta.dirname, '..'));
const typescript = dirname(createRequire(import.meta.url).resolve('typescript/package.json'));

rmSync('dist', { recursive: true, force: true });
try {
  execFileSync(process.execPath, [join(typescript, 'bin/tsc')], { stdio: 'inherit' });
} catch {
  process.exit(1); // The compiler has printed why.
}
chmodSync('dist/cli/main.js', 0o755);
await import('./build-addon.js');
