// The keys whose values are read otherwise than usual. See `Spelling`.

import { ACTION_KINDS } from '../actions/action-kinds.js';
import { FOLLOW_UP_KEYS } from '../jobs/job-config.js';
import type { Spelling } from '../settings/kind.js';
import { TRIGGER_KINDS } from '../triggers/trigger-kinds.js';

/** Keys whose values are the names of jobs or of limits. */
export const NAMING: ReadonlySet<string> = new Set([...FOLLOW_UP_KEYS, 'job', 'limit']);

/** Keys below which the user chooses every name. */
export const FREE_FORM: ReadonlySet<string> = new Set(['env', 'json', 'headers', 'match']);

const ownSpelling: Spelling = {
  textual: [
    ...NAMING,
    'description',
    'include',
    'name',
    'username',
    'password',
    'sentinelUsername',
    'sentinelPassword',
  ],
  untrimmed: ['stateDir', 'file', 'include', 'json', ...NAMING],
};

const spellings = [
  ownSpelling,
  ...[...TRIGGER_KINDS, ...ACTION_KINDS].map((kind) => kind.spelling),
];
const keysThatAre = (way: keyof Spelling) =>
  new Set(spellings.flatMap((each) => each?.[way] ?? []));

export const UNEXPANDED = keysThatAre('unexpanded');
export const TEXTUAL = keysThatAre('textual');
export const UNTRIMMED = keysThatAre('untrimmed');

/**
 * Of the keys that lead to a value, the one that decides how it is read. The names that a user
 * chooses, as for a job, a limit or a variable, say nothing about their values.
 */
export function spellingKey(keys: readonly string[]): string {
  if (keys[0] === 'limits') return 'limits';
  const below = keys.slice(keys[0] === 'jobs' ? 2 : 1).filter((key) => key !== '<<');
  const [setting = keys[0] ?? '', inner] = below;
  return FREE_FORM.has(setting) ? setting : (inner ?? setting);
}
