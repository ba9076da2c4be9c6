import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { codeOf, messageOf } from '../../../base/errors.js';
import { isPem, type TlsFiles } from '../../../engine/redis/redis-config.js';
import { resolvePath } from '../../settings/find-config.js';
import type { KeyPath } from '../../settings/problems.js';

type Name = keyof TlsFiles;

/** Makes the paths absolute, and reports files with which no connection could be made. */
export function resolveTls(
  given: Partial<Record<Name, string | undefined>>,
  folder: string,
  report: (message: string, ...path: KeyPath) => void,
): TlsFiles {
  const files: TlsFiles = {};
  const texts: TlsFiles = {};
  for (const [name, value] of Object.entries(given) as [Name, string][]) {
    const file = isPem(value) ? value : resolvePath(folder, value);
    files[name] = file;
    try {
      const text = isPem(file) ? file : readFileSync(file, 'latin1');
      if (isPem(text)) texts[name] = text;
      else report(`${file} is not a PEM file. One has a line that starts with -----BEGIN`, name);
    } catch (error) {
      report(codeOf(error) === 'ENOENT' ? `There is no file ${file}` : messageOf(error), name);
    }
  }
  if (files.cert && !files.key) report('A certificate needs its key. Add key', 'cert');
  if (files.key && !files.cert) report('A key needs its certificate. Add cert', 'key');
  try {
    if (texts.cert && texts.key) createSecureContext(texts);
  } catch (error) {
    report(`The certificate and the key cannot be used together: ${messageOf(error)}`, 'key');
  }
  return files;
}
