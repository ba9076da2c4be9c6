// The `envFile` at the top of a config. It is read before the config's other values, which may refer to it.

import { dirname } from 'node:path';
import { readEnvFile } from '../settings/env-file.js';
import type { Variables } from '../settings/expand-variables.js';
import { resolvePath } from '../settings/find-config.js';
import { ConfigError, type ConfigProblem, describeProblem } from '../settings/problems.js';

export interface Remarks {
  report(index: number, message: string): void;
  warn(problem: ConfigProblem): void;
}

/** What the files set. It is absent if one of them cannot be read. */
export function readOwnVariables(
  paths: readonly unknown[],
  configFile: string,
  { report, warn }: Remarks,
): Variables | undefined {
  let variables: Variables = {};
  for (const [i, path] of paths.entries()) {
    if (typeof path !== 'string' || path === '') continue; // The schema reports it.
    try {
      const file = resolvePath(dirname(configFile), path);
      variables = { ...variables, ...readEnvFile(file, { ...process.env, ...variables }, warn) };
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      for (const problem of error.problems) report(i, describeProblem(problem));
      return undefined;
    }
  }
  return variables;
}
