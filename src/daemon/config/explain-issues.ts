import type { z } from 'zod';
import { didYouMean } from '../../base/text/did-you-mean.js';
import { ACTION_KINDS } from '../actions/action-kinds.js';
import type { KeyPath } from '../settings/problems.js';
import { TRIGGER_KINDS } from '../triggers/trigger-kinds.js';
import { fieldsOf } from './fields.js';

type Issue = z.core.$ZodIssue;

const KINDS: Record<string, string> = {
  string: 'text',
  number: 'a number',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'a list',
  object: 'keys and values',
  record: 'keys and values',
};

/** Under these keys, a value of the wrong kind is not shown. */
const MAY_HOLD_SECRET = new Set([
  ...['heartbeat', 'proxy', 'url', 'password', 'sentinelPassword'],
  ...[...TRIGGER_KINDS, ...ACTION_KINDS].flatMap(({ secretKeys }) => secretKeys?.written ?? []),
]);

/** Puts zod's findings in an operator's words. */
export function explainIssues(issues: readonly Issue[], above: KeyPath = []): [KeyPath, string][] {
  return issues.flatMap((issue): [KeyPath, string][] => {
    const path = [...above, ...(issue.path as KeyPath)];
    if (issue.code === 'unrecognized_keys') {
      return issue.message
        .split('\n')
        .map((message, i) => explainUnknown(path, issue.keys[i] as string, message));
    }
    if (issue.code === 'invalid_key') return explainIssues(issue.issues, path);
    // Of the forms that a value may take, the one that its type fits is the one that was meant.
    const meant = issue.code === 'invalid_union' && issue.errors.find((form) => !wrongKinds(form));
    return meant ? explainIssues(meant, path) : [[path, explain(issue, isSecret(path))]];
  });
}

/** In `{ secret:abc }` the value is part of the key, and must not be shown. */
function explainUnknown(path: KeyPath, key: string, message: string): [KeyPath, string] {
  const [name = ''] = key.split(':');
  if (name === key || !isSecret([...path, name])) return [[...path, key], message];
  return [path, `Put a space after "${name}:"`];
}

/** The kinds that were expected, if the value is of none of them. */
function wrongKinds([issue]: readonly Issue[]): string[] | undefined {
  if (!issue || issue.path.length > 0) return undefined;
  if (issue.code === 'invalid_type') return [KINDS[issue.expected] ?? issue.expected];
  const forms = issue.code === 'invalid_union' ? issue.errors.map(wrongKinds) : [undefined];
  return forms.includes(undefined) ? undefined : [...new Set(forms.flat() as string[])];
}

function isSecret(path: KeyPath): boolean {
  return path.slice(path[0] === 'jobs' ? 2 : 0).some((key) => MAY_HOLD_SECRET.has(`${key}`));
}

function explain(issue: Issue, isHidden: boolean): string {
  const { input } = issue;
  const kinds = wrongKinds([{ ...issue, path: [] }]);
  if (kinds && input === undefined) return `This is required. Give it ${kinds.join(', or ')}`;
  if (kinds)
    return `Expected ${kinds.join(', or ')}, got ${isHidden ? kindOf(input) : show(input)}`;
  if (issue.code === 'invalid_value') {
    const all = [...new Set(issue.values.map(String))];
    const values = all.includes('true') ? ['true', 'false'] : all;
    if (all[0] === '1') return issue.message; // The version, which explains itself.
    return `Expected ${new Intl.ListFormat('en', { type: 'disjunction' }).format(values)}, got ${show(input)}.${didYouMean(String(input), values)}`;
  }
  if (issue.code === 'too_big') return `Expected at most ${issue.maximum}, got ${show(input)}`;
  if (issue.code !== 'too_small') return issue.message;
  return typeof input === 'number'
    ? `Expected at least ${issue.minimum}, got ${input}`
    : 'This cannot be empty';
}

function kindOf(value: unknown): string {
  if (typeof value === 'string' || typeof value === 'number') return `${KINDS[typeof value]}`;
  // A placeholder that lacks its quotes is no secret.
  const mayShow = Object.keys(fieldsOf(value)).every((key) =>
    /^([a-z]{1,7}|(output|summary):\d+|payload\.[\w.-]+)$/.test(key),
  );
  return mayShow ? show(value) : 'keys and values';
}

function show(value: unknown): string {
  if (value === null) return 'nothing';
  if (Array.isArray(value)) return 'a list';
  if (typeof value === 'string' && /:\/\/|password=/.test(value)) return 'a URL'; // It may hold a secret.
  if (typeof value !== 'object') return JSON.stringify(value) ?? 'nothing';
  const [[key, inner] = [], ...more] = Object.entries(value);
  const isBraces = inner === null && more.length === 0 && !key?.includes('://');
  return isBraces ? `{${key}}. To mean that text, put it in quotes: "{${key}}"` : 'keys and values';
}
