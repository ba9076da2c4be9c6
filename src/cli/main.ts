#!/usr/bin/env node
import { codeOf, messageOf } from '../base/errors.js';
import { explainDenial } from '../base/files/denied-access.js';
import { explainLostCode } from '../base/installation.js';
import { createProgram } from './program.js';
import { printError } from './terminal.js';

const EXIT_CODES: Record<string, number> = {
  BAD_CONFIG: 2,
  INVALID_ARGUMENT: 2,
  NOT_FOUND: 2,
  NOT_RUNNING: 3,
};

// Whoever was reading has gone, as `head` does. A daemon carries on; a report has nothing left to do.
process.stdout.on('error', () => {});
process.stderr.on('error', () => {});

/** Node's own words for these name neither the cause nor the way out. */
function describe(error: unknown): string {
  const { code, path, syscall } = Object(error) as NodeJS.ErrnoException;
  if (code !== 'EACCES' || !path || syscall?.startsWith('spawn'))
    return messageOf(explainLostCode(error));
  return explainDenial(path);
}

try {
  await createProgram().parseAsync();
} catch (error) {
  const code = String(codeOf(error));
  // commander has printed its own errors, and throws for --help too.
  if (code.startsWith('commander.')) {
    process.exitCode = (error as { exitCode: number }).exitCode === 0 ? 0 : 2;
  } else {
    printError(describe(error), code === 'BAD_CONFIG' || code === 'START_FAILED');
    process.exitCode = EXIT_CODES[code] ?? 1;
  }
}
