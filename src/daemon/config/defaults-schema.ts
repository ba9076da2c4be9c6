// What `defaults` may say: every key of a job, except those that give it a trigger or an action.

import type { z } from 'zod';
import { ACTION_KINDS } from '../actions/action-kinds.js';
import type { KindWithKeys } from '../settings/kind.js';
import { section } from '../settings/values.js';
import { TRIGGER_KINDS } from '../triggers/trigger-kinds.js';
import { explainBorrowedKey, ownKeyFor } from './borrowed-keys.js';
import { jobSchema } from './job-schema.js';

export const KINDS: readonly KindWithKeys[] = [...TRIGGER_KINDS, ...ACTION_KINDS];

const isKindKey = (key: string) => KINDS.some((kind) => kind.key === key);

export const DEFAULTABLE: ReadonlyMap<string, z.ZodType> = new Map(
  Object.entries<z.ZodType>(jobSchema.shape).filter(([key]) => !isKindKey(key)),
);

export const defaultsSchema = section(Object.fromEntries(DEFAULTABLE), (key) =>
  isKindKey(ownKeyFor(key) ?? key)
    ? 'A trigger or an action cannot be a default. Give it to each job that needs it'
    : explainBorrowedKey(key),
);
