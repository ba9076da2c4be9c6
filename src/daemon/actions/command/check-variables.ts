import { accessSync, constants } from 'node:fs';
import { codeOf, messageOf } from '../../../base/errors.js';
import { didYouMean } from '../../../base/text/did-you-mean.js';
import { readEnvFile } from '../../settings/env-file.js';
import type { JobSource } from '../../settings/kind.js';
import { describeProblem } from '../../settings/problems.js';
import type { CommandConfig } from './command-config.js';
import { baseEnvironment } from './invocation.js';

const SHELL_VARIABLE = /\$\{?(\w+)/g;

/** These only warn, since a file may be made or mended before the first run. */
export function checkVariables(config: CommandConfig, { warn, variables }: JobSource): void {
  const { run, env, envFiles = [], secrets = [] } = config;
  const fromFiles: Record<string, string> = {};
  for (const [i, file] of envFiles.entries()) {
    try {
      accessSync(file, constants.R_OK);
      // As a run will see them, or a variable that only the job sets would seem to be missing.
      const files = Object.entries(fromFiles).filter(([name]) => !Object.hasOwn(env, name));
      const outer = { ...baseEnvironment(config), ...Object.fromEntries(files) };
      const read = readEnvFile(file, outer, (slip) => warn(describeProblem(slip), 'envFile', i));
      Object.assign(fromFiles, read);
    } catch (error) {
      // The daemon may be allowed to read what the one who checks its config is not.
      if (codeOf(error) === 'ENOENT')
        warn(`There is no file ${file}. Runs fail until there is`, 'envFile', i);
      else if (codeOf(error) === 'BAD_CONFIG')
        warn(`Runs fail until this is mended: ${messageOf(error)}`, 'envFile', i);
    }
  }
  const own = Object.keys({ ...fromFiles, ...env });
  for (const [, name = ''] of typeof run === 'string' ? run.matchAll(SHELL_VARIABLE) : [])
    if (Object.hasOwn(variables, name) && !own.includes(name) && !(name in process.env)) {
      const wayOut = `Pass it on with env: { ${name}: "\${${name}}" }`;
      warn(`Commands do not get ${name} from the config's envFile. ${wayOut}`, 'run');
      break;
    }
  const unmasked = [...own, ...Object.keys(variables)].filter((name) => !secrets.includes(name));
  for (const name of secrets) {
    const isSet = own.includes(name) || name in process.env || name in variables;
    const hint = !isSet && didYouMean(name, unmasked);
    if (hint) warn(`Nothing sets ${name}, so it masks nothing.${hint}`, 'secrets');
  }
}
