import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { findBreaches } from './structure.js';

process.chdir(join(import.meta.dirname, '..'));
const files = readdirSync('src', { recursive: true })
  .filter((name) => /\.tsx?$/.test(name))
  .map((name) => `src/${name}`);
// An import names a .tsx file just as it does a .ts file.
const breaches = findBreaches(
  Object.fromEntries(files.map((file) => [file.replace(/x$/, ''), readFileSync(file, 'utf8')])),
);
for (const breach of new Set(breaches)) console.error(breach);
if (breaches.length > 0) process.exitCode = 1;
