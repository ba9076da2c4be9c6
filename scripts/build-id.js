// Names a build by its code, so that two with one version can be told apart.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** A digest of the version, and of the modules in the folder. It is the same on every machine. */
export function buildIdOf(version, folder) {
  const hash = createHash('sha256').update(version);
  const modules = readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.js'));
  for (const name of modules.sort()) hash.update(name).update(readFileSync(join(folder, name)));
  return hash.digest('hex').slice(0, 8);
}
