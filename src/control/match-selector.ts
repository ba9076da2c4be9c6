// What a selector means. The daemon and a reader of its folder both go by this.

import { basename, isAbsolute } from 'node:path';
import { checkCount, checkDate, invalid } from '../base/argument-checks.js';
import { InvalidArgumentError } from '../base/errors.js';
import { loadOnce } from '../base/installation.js';
import { didYouMean } from '../base/text/did-you-mean.js';
// Without this the build would part it from the checks, and every thread would load one more file.
import '../base/unknown-options.js';
import { checkKey } from '../engine/runs/key-checks.js';
import { RUN_STATES, type RunState } from '../engine/runs/run.js';
import { positionOf } from '../engine/runs/run-order.js';
import type { RunSelection } from '../engine/runs/run-selection.js';
import type { RunSelector } from './protocol/selector-types.js';
import type { Run } from './protocol/trigger-event.js';

const FIELDS = ['job', 'state', 'key', 'since', 'until', 'exitCode', 'path'];
const LONGEST_GLOB = 8192;

/**
 * Checks a selector, and gives what it asks of a run. It is for the caller to find the jobs.
 *
 * @param usualStates For a selector that names none.
 */
export async function matcherOf(
  selector: RunSelector,
  usualStates: readonly RunState[] = RUN_STATES,
): Promise<Omit<RunSelection, 'jobs'>> {
  checkFields(selector);
  const ifGiven = <Given, T>(value: Given | undefined, check: (value: Given) => T) =>
    value === undefined ? undefined : check(value);
  const states = ifGiven(selector.state, checkStates) ?? usualStates;
  const key = ifGiven(selector.key, checkKey);
  const since = ifGiven(selector.since, (time) => checkDate('since', time));
  const until = ifGiven(selector.until, (time) => checkDate('until', time));
  const exitCode = ifGiven(selector.exitCode, (code) => checkCount('the exit code', code, 0));
  const isPath = await ifGiven(selector.path, globMatcher);
  const [from, to] = [since ?? -Infinity, until ?? Infinity];
  if (from >= to) throw new InvalidArgumentError('No run can match: since is not before until');
  const matches = (run: Run) => {
    const { at } = positionOf(run);
    return (
      states.includes(run.state) &&
      at >= from &&
      at < to &&
      (key === undefined || run.key === key) &&
      (exitCode === undefined || run.exitCode === exitCode) &&
      (!isPath || (run.event.path !== undefined && isPath(run.event.path)))
    );
  };
  return { states, since, until, matches };
}

/** To ignore a field, whether it is misspelt or of a later version, would widen the selection. */
function checkFields(selector: RunSelector): void {
  if (typeof selector !== 'object' || selector === null || Array.isArray(selector))
    throw invalid('the selector', 'an object', selector);
  const unknown = Object.keys(selector).find((field) => !FIELDS.includes(field));
  if (unknown === undefined) return;
  const hint = didYouMean(unknown, FIELDS) || ` This daemon knows of ${FIELDS.join(', ')}`;
  throw new InvalidArgumentError(`A selector has no field "${unknown}".${hint}`);
}

function checkStates(given: RunState | readonly RunState[]): RunState[] {
  const states = [given].flat();
  const wrong = states.filter((state) => !RUN_STATES.includes(state));
  if (states.length > 0 && wrong.length === 0) return states;
  throw invalid(
    'the state',
    `one of ${RUN_STATES.join(', ')}`,
    wrong.length > 0 ? wrong[0] : given,
  );
}

const loadPicomatch = loadOnce(() => import('picomatch'));

async function globMatcher(given: string): Promise<(path: string) => boolean> {
  const isText = typeof given === 'string' && given !== '' && given.length <= LONGEST_GLOB;
  if (!isText || (given.includes('/') && !isAbsolute(given)))
    throw invalid('the path', "a glob for a file's name, or for its absolute path", given);
  const { default: picomatch } = await loadPicomatch();
  const glob = given.normalize();
  // picomatch would read a name such as "scan (2).pdf" as a regular expression.
  const plain = glob.replace(/\\.|[()|]/gs, (found) => (found.length > 1 ? found : `\\${found}`));
  // The s flag lets a star match a newline in a name.
  const matches = picomatch(plain, { dot: true, nonegate: true, flags: 's' });
  // So that any path can be pasted, whatever characters it has.
  const literal = glob.replace(/\\(.)/gs, '$1');
  return (path) => {
    const subject = (isAbsolute(glob) ? path : basename(path)).normalize();
    return subject === literal || matches(subject);
  };
}
