// What `retry`, `cancel` and `purge` have in common.

import { codeOf, InvalidArgumentError, messageOf } from '../base/errors.js';
import type { BulkProgress, BulkResult } from '../control/protocol/selector-types.js';
import { type BulkOptions, PAST_TENSE } from '../daemon/client/selecting.js';
import type { BulkVerb } from '../engine/runs/run-selection.js';
import type { CommonOptions } from './common-options.js';
import { counted } from './counted.js';
import { type SelectorFlags, selectorOf } from './selector-flags.js';
import { print, printError, printJson } from './terminal.js';
import { printRunState, withClient } from './with-client.js';

export interface ChangeFlags extends CommonOptions, SelectorFlags {
  readonly all?: boolean;
  readonly dryRun?: boolean;
}

const INTERRUPTED_STATUS = 130;
const CLEAR_LINE = '\r\x1b[K';

const WHY_LEFT: Record<keyof BulkResult['left'], string> = {
  notEnded: 'not ended',
  scheduled: 'the next of a schedule, which only its id selects',
  jobRemoved: 'of a job that is not in the config',
  payloadCut: 'kept without the whole payload',
  movedOn: 'stopped matching meanwhile',
};

export async function changeOneOrSelected(
  verb: 'retry' | 'cancel',
  flags: ChangeFlags,
  id: string | undefined,
): Promise<void> {
  if (id === undefined) return changeSelected(verb, flags);
  if (flags.all || flags.dryRun || Object.keys(await selectorOf(flags)).length > 0)
    throw new InvalidArgumentError('Give the id of a run, or flags that select runs, not both');
  printRunState(flags, await withClient(flags, (client) => client[verb](id)));
}

export async function changeSelected(verb: BulkVerb, flags: ChangeFlags): Promise<void> {
  const { all, dryRun, json } = flags;
  const selector = await selectorOf(flags);
  if (!all && Object.keys(selector).length === 0)
    throw new InvalidArgumentError(
      `Say which runs to ${verb}, as with --job or --since, or give --all if you mean them all`,
    );
  const interruption = new AbortController();
  // A second one ends the command at once, and the daemon stops when it finds the client gone.
  process.once('SIGINT', () => interruption.abort());
  try {
    const options = { ...selector, all, dryRun, signal: interruption.signal };
    const result = await withProgress(verb, options, (shown) =>
      withClient(flags, (client) => client[verb](shown)),
    );
    if (json) printJson(result);
    else printResult(dryRun ? `Would ${verb}` : capitalised(PAST_TENSE[verb]), result, dryRun);
  } catch (error) {
    if (codeOf(error) !== 'CANCELLED') throw error;
    printError(messageOf(error));
    process.exitCode = INTERRUPTED_STATUS;
  }
}

async function withProgress(
  verb: BulkVerb,
  options: BulkOptions,
  change: (options: BulkOptions) => Promise<BulkResult>,
): Promise<BulkResult> {
  const { stderr } = process;
  if (!stderr.isTTY || process.env.TERM === 'dumb') return change(options);
  const onProgress = ({ changed, total }: BulkProgress) => {
    const done = `${capitalised(PAST_TENSE[verb])} ${changed} of`;
    stderr.write(
      `${CLEAR_LINE}${changed === 0 || options.dryRun ? 'Found' : done} ${counted(total, 'run')}`,
    );
  };
  return change({ ...options, onProgress }).finally(() => stderr.write(CLEAR_LINE));
}

function printResult(done: string, { changed, left }: BulkResult, isDryRun = false): void {
  print(`${done} ${counted(changed, 'run')}`);
  for (const [why, count] of Object.entries(left)) {
    const words = WHY_LEFT[why as keyof typeof left] ?? why;
    print(`${isDryRun ? 'Would leave' : 'Left'} ${counted(count, 'run')}: ${words}`);
  }
}

function capitalised(word: string): string {
  return word.charAt(0).toUpperCase() + word.slice(1);
}
