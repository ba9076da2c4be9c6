import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { codeOf, LoopdError } from '../../base/errors.js';
import { makeFolders } from '../../base/files/folders.js';
import { resolvePath } from '../../daemon/settings/find-config.js';
import type { CommonOptions } from '../common-options.js';
import { print } from '../terminal.js';

const shipped = (name: string) => fileURLToPath(new URL(`../config/${name}`, import.meta.url));

export default async function init({ config }: CommonOptions): Promise<void> {
  const file = resolvePath('.', config || process.env.LOOPD_CONFIG || 'loopd.yaml');
  const near = relative(dirname(file), shipped('loopd.schema.json'));
  const schema = near.startsWith('../') ? shipped('loopd.schema.json') : `./${near}`;
  const starter = readFileSync(shipped('starter.yaml'), 'utf8').replace(
    './loopd.schema.json',
    () => schema,
  );
  const text = file.endsWith('.json')
    ? `${JSON.stringify({ $schema: schema, ...(await import('yaml')).parse(starter) }, null, 2)}\n`
    : starter;
  const inbox = join(dirname(file), 'inbox');
  makeFolders(dirname(file));
  try {
    writeFileSync(file, text, { flag: 'wx' });
  } catch (error) {
    throw codeOf(error) === 'EEXIST'
      ? new LoopdError('EXISTS', `${file} exists already, and was left as it is`)
      : error;
  }
  makeFolders(inbox);
  print(`Wrote ${file}`);
  print(`Next: "loopd start", drop a file into ${inbox}, and see "loopd logs"`);
}
