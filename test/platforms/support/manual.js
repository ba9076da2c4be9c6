import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../../support/processes.js';

const page = readFileSync(join(root, 'docs/daemon/deployment.md'), 'utf8');

/** The blocks in one language that stand right under a heading of the page on deployment. */
export function blocksUnder(heading, language = 'console') {
  const section = page.split(/^#{2,} /m).find((text) => text.startsWith(`${heading}\n`)) ?? '';
  const found = section.matchAll(new RegExp(`^\`{3}${language}\\n(.*?)^\`{3}$`, 'gms'));
  const blocks = Array.from(found, ([, code]) => code);
  if (blocks.length === 0) throw new Error(`The page has no ${language} block under "${heading}"`);
  return blocks;
}
