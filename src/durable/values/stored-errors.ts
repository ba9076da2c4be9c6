// What a method threw, as text. It reaches its caller through a thread, a socket or the store alike.

import { types } from 'node:util';
import * as loopdErrors from '../../base/errors.js';
import { decodeValue, encodeValue } from './stored-values.js';

type Stored =
  | { readonly value: unknown }
  | {
      /** The names of its class and of those that it extends. */
      readonly classes: string[];
      readonly name: string;
      readonly message: string;
      readonly stack: string | undefined;
      readonly fields: Record<string, unknown>;
      readonly cause: Stored | undefined;
    };

const BUILT_IN = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
const LONGEST_TEXT = 2 ** 14;
const DEEPEST_CAUSE = 4;

/** It never throws. A field that cannot be stored is left out. */
export function encodeError(thrown: unknown): string {
  const encode = (stored: Stored) => encodeValue(stored, 'the error', 'a method');
  try {
    return encode(toStored(thrown, DEEPEST_CAUSE));
  } catch {
    return encode(toStored(new Error(loopdErrors.messageOf(thrown)), 0));
  }
}

/** @param listed The handler's `static errors`. */
export function decodeError(text: string, listed: unknown): unknown {
  return fromStored(decodeValue(text) as Stored, Array.isArray(listed) ? listed : []);
}

function isStorable(value: unknown): boolean {
  try {
    return encodeValue(value, '', '').length <= LONGEST_TEXT;
  } catch {
    return false;
  }
}

function toStored(thrown: unknown, depth: number): Stored {
  if (!types.isNativeError(thrown) && !(thrown instanceof Error))
    return { value: isStorable(thrown) ? thrown : loopdErrors.messageOf(thrown) };
  const classes: string[] = [];
  for (let at = Object.getPrototypeOf(thrown); at; at = Object.getPrototypeOf(at))
    classes.push(String(at.constructor?.name));
  const { name, message, stack, cause, ...own } = thrown;
  return {
    classes,
    name: String(name),
    message: String(message).slice(0, LONGEST_TEXT),
    stack: stack?.slice(0, LONGEST_TEXT),
    fields: Object.fromEntries(Object.entries(own).filter(([, value]) => isStorable(value))),
    cause: cause === undefined || depth === 0 ? undefined : toStored(cause, depth - 1),
  };
}

function fromStored(stored: Stored, listed: readonly unknown[]): unknown {
  if ('value' in stored) return stored.value;
  const { classes, name, message, stack, fields, cause } = stored;
  // Another package may have a TimeoutError too.
  const ours = classes.includes('LoopdError') ? Object.values(loopdErrors) : [];
  const known = [...listed, ...ours, ...BUILT_IN].filter((each) => typeof each === 'function');
  const [Class = Error] = classes.flatMap((each) => known.find((k) => k.name === each) ?? []);
  const error = new Error(message, cause && { cause: fromStored(cause, listed) });
  Object.setPrototypeOf(error, Class.prototype);
  const define = (key: string, value: unknown, enumerable: boolean) =>
    Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true });
  if (error.name !== name) define('name', name, false);
  define('stack', stack, false);
  for (const [key, value] of Object.entries(fields)) define(key, value, true);
  return error;
}
