import { isAbsolute, normalize } from 'node:path';
import { readEnvFile } from '../../settings/env-file.js';
import { hideUrls } from '../../settings/hide-urls.js';
import { defineAction } from '../action-kind.js';
import { isOneField } from '../placeholder-syntax.js';
import { secretsOf } from '../secret-mask.js';
import { checkBatches } from './check-batches.js';
import { checkPlaceholders } from './check-command.js';
import { checkFields } from './check-fields.js';
import { checkFiles } from './check-files.js';
import { checkPlaceholderNames } from './check-placeholder-names.js';
import { checkVariables } from './check-variables.js';
import { CommandAction } from './command-action.js';
import { type CommandConfig, commandSchema, resolveCommand } from './command-config.js';
import { fileNeedsOf } from './file-needs.js';

export const command = defineAction({
  key: 'run',
  noun: 'a command',
  schema: commandSchema,
  spelling: {
    unexpanded: ['run', 'stdin'],
    textual: ['run', 'stdin', 'env', 'cwd', 'user', 'envFile', 'secrets'],
    untrimmed: ['run', 'stdin', 'env', 'cwd', 'envFile'],
  },
  secretKeys: { written: ['env', 'secrets'], resolved: ['env', 'stdin'] },
  takesDefault: (key, { run }) => key !== 'shell' || !Array.isArray(run),
  resolve(job, source) {
    const config = resolveCommand(job, source);
    if (!config) return undefined;
    checkPlaceholders(config, source);
    checkPlaceholderNames(config, source);
    checkFields(config, source);
    checkBatches(config, source);
    checkVariables(config, source);
    checkFiles(config, source);
    return config;
  },
  describe: (config) =>
    hideUrls(secretsOf(config, fixed(config.env)).mask([config.run].flat().join(' '))),
  variables: ({ env, envFiles = [] }) => [fixed(env), ...envFiles.map(variablesIn)],
  // It only follows from the policies.
  shown: ({ batches: _, ...settings }) => settings,
  fileNeeds: (config) => fileNeedsOf(config),
  preview: (config, event) => new CommandAction(config).preview(event),
  load: async (config) => new CommandAction(config),
  paths: ({ run, cwd, cwdFallbacks, envFiles = [] }) => [
    // A folder with fallbacks is one that may be missing.
    cwdFallbacks.at(-1) ?? cwd,
    ...envFiles,
    ...(typeof run === 'string' ? [] : run.slice(0, 1).filter(isAbsolute).map(normalize)),
  ],
  killTimeout: ({ killTimeout }) => killTimeout,
  leftovers: ({ killTimeout, detach }) => ({ graceMs: killTimeout, leaderOnly: detach }),
});

/** A variable that is only a field of the payload has no secret in the config. */
function fixed(env: CommandConfig['env']): CommandConfig['env'] {
  return Object.fromEntries(Object.entries(env).filter(([, value]) => !isOneField(value ?? '')));
}

function variablesIn(file: string): object {
  try {
    return readEnvFile(file, process.env);
  } catch {
    return {}; // Its runs say why.
  }
}
