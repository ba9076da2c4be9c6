import { readText } from '../../daemon/config/read-text.js';
import { importCrontab } from '../../daemon/import/crontab.js';
import { importIncrontab } from '../../daemon/import/incrontab.js';
import { printError } from '../terminal.js';

export default function importTable(
  { system = false },
  kind: 'crontab' | 'incrontab',
  file: string,
): void {
  const text = readText(file, file === '-' ? 0 : file);
  const imported = kind === 'crontab' ? importCrontab(text, system) : importIncrontab(text);
  process.stdout.write(imported.toYaml());
  for (const { line, message } of imported.notes) printError(`${file}:${line}: note: ${message}`);
  for (const { line, message } of imported.refusals)
    printError(`${file}:${line}: not imported: ${message}`);
  if (imported.refusals.length > 0) process.exitCode = 1;
}
