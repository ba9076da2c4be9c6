import type { RunSelector } from '../control/protocol/selector-types.js';
import type { RunState } from '../engine/runs/run.js';
import { countOption } from './count-option.js';
import { timeOption } from './time-option.js';

export interface SelectorFlags {
  readonly job?: string | undefined;
  /** Separated by commas. */
  readonly state?: string | undefined;
  readonly key?: string | undefined;
  readonly since?: string | undefined;
  readonly until?: string | undefined;
  readonly exitCode?: string | undefined;
  readonly path?: string | undefined;
}

/** It has a field for each flag that was given, even an empty one, and no other. */
export async function selectorOf(flags: SelectorFlags): Promise<RunSelector> {
  const { job, state, key, since, until, exitCode, path } = flags;
  const states = state?.split(',').map((each) => each.trim() as RunState);
  const selector: RunSelector = {
    job,
    state: states?.length === 1 ? states[0] : states,
    key,
    since: since === undefined ? since : await timeOption('--since', since),
    until: until === undefined ? until : await timeOption('--until', until),
    exitCode: exitCode === undefined ? exitCode : countOption('--exit-code', exitCode),
    path,
  };
  return Object.fromEntries(Object.entries(selector).filter(([, value]) => value !== undefined));
}
