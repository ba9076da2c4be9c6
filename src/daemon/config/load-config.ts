import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { defaultStateDir } from '../state/state-folder.js';
import { ConfigDocument } from './document.js';
import { explainIssues } from './explain-issues.js';
import { resolvePath } from './find-config.js';
import { checkPlaceholders } from './placeholders.js';
import { type Config, configSchema } from './schema.js';

/** Reads and checks a config. Throws a `ConfigError` that lists all that is wrong with it. */
export function loadConfig(file: string): Config {
  const document = new ConfigDocument(file);
  const { data, error } = configSchema.safeParse(document.value(), { reportInput: true });
  for (const [path, message] of explainIssues(error?.issues ?? [])) document.report(path, message);
  document.throwIfProblems();
  const config = data as Config;
  const absolute = (path: string) => resolvePath(dirname(file), path);
  for (const [name, { run, handler, watch }] of Object.entries(config.jobs)) {
    const report = (message: string, ...keys: string[]) =>
      document.report(['jobs', name, ...keys], message);
    if (!run === !handler) report('A job needs one action: either run or handler');
    const misplaced = run && checkPlaceholders(run);
    if (misplaced) report(misplaced, 'run');
    for (const each of watch) each.path = each.path.map(absolute);
    if (handler) handler.module = absolute(handler.module);
    if (handler && !existsSync(handler.module))
      report(`There is no file ${handler.module}`, 'handler', 'module');
  }
  document.throwIfProblems();
  return {
    ...config,
    file,
    stateDir: config.stateDir ? absolute(config.stateDir) : defaultStateDir(file),
  };
}
