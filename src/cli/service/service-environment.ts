// A service has none of a shell's variables but those that its unit sets.

import { existsSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import type { Config } from '../../daemon/config/config.js';
import { loadConfig } from '../../daemon/config/load-config.js';
import type { Account } from '../../daemon/os/accounts.js';
import { ConfigError, describeProblem } from '../../daemon/settings/problems.js';

export type Environment = Readonly<Record<string, string>>;

/** They change where the state is or how the daemon behaves, and hold no secret. */
const CARRIED = ['XDG_STATE_HOME', 'TZ', 'NODE_EXTRA_CA_CERTS', 'LOOPD_NO_NATIVE'];
const USUAL_PATH = ['/usr/local/bin', '/usr/bin', '/bin'];

export function unitEnvironment(configFile: string, { home }: Account): Environment {
  return {
    LOOPD_CONFIG: configFile,
    HOME: home,
    PATH: searchPath().join(':'),
    ...variablesNamed(CARRIED),
  };
}

function variablesNamed(names: readonly string[]): Environment {
  return Object.fromEntries(
    names.flatMap((name) => (process.env[name] ? [[name, process.env[name]]] : [])),
  );
}

/** This shell's, so that jobs find the programs that `check` found, and this Node as `node`. */
function searchPath(): string[] {
  const lasting = (process.env.PATH ?? '')
    .split(':')
    .filter((folder) => isAbsolute(folder) && !folder.includes('/node_modules/'));
  const folders = [...lasting, ...USUAL_PATH].filter(existsSync);
  const found = folders.map((folder) => join(folder, 'node')).find(existsSync);
  // A version manager's link may be gone after a reboot, or lead to another Node by then.
  const first = found === process.execPath ? [] : [dirname(process.execPath)];
  return [...new Set([...first, ...folders])];
}

/** Says how the config suffers from the variables that the service will lack, if it does. */
export function findLostVariables(config: Config, given: Environment, isUser: boolean): string[] {
  const fromSystemd = ['USER', 'LOGNAME', 'SHELL', 'LANG', ...(isUser ? ['XDG_RUNTIME_DIR'] : [])];
  const advice = `Set such variables in a file that "envFile" names at the top of ${config.file}`;
  const shell = process.env;
  process.env = { ...variablesNamed(fromSystemd), ...given };
  try {
    const isSame = isDeepStrictEqual(settingsOf(loadConfig(config.file)), settingsOf(config));
    return isSame
      ? []
      : [`The config takes values from this shell's variables, which the service lacks. ${advice}`];
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    return [
      `The service will not start, as it lacks this shell's variables. ${advice}`,
      ...error.problems.map(describeProblem),
    ];
  } finally {
    process.env = shell;
  }
}

function settingsOf({ warnings: _, ...settings }: Config): object {
  return settings;
}
