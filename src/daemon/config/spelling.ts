// The keys whose values are read otherwise than usual. See `Spelling`.

import { ACTION_KINDS } from '../actions/action-kinds.js';
import type { Spelling } from '../settings/kind.js';
import { TRIGGER_KINDS } from '../triggers/trigger-kinds.js';

const ownSpelling: Spelling = {
  textual: ['onFailure', 'name', 'username', 'password', 'sentinelUsername', 'sentinelPassword'],
  untrimmed: ['stateDir', 'file', 'onFailure'],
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
