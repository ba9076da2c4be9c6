// A value is stored as JSON if that gives it back exactly, which is quick and can be read in the
// history. Otherwise it is a tilde, and then what devalue makes of it.

import { types } from 'node:util';
import { DevalueError, parse, stringify } from 'devalue';
import { CloneError, LoopdError } from '../../base/errors.js';

export const MAX_VALUE_BYTES = 2 ** 20;

const NOT_JSON = '~';
const STORABLE = 'Only plain data, dates, maps, sets, bigints and buffers can';
const VIEWS: Record<string, new (buffer: ArrayBuffer) => ArrayBufferView> = {
  ...{ Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array },
  ...{ Float32Array, Float64Array, BigInt64Array, BigUint64Array, DataView },
};

// devalue would store the whole pool that a Buffer is cut from, and give back a Uint8Array.
const REDUCERS = {
  View: (value: unknown) =>
    ArrayBuffer.isView(value) && [
      value.constructor.name,
      Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('base64'),
    ],
};
const REVIVERS = {
  View([kind, base64]: [string, string]) {
    const { buffer } = new Uint8Array(Buffer.from(base64, 'base64'));
    return Object.hasOwn(VIEWS, kind)
      ? new (VIEWS[kind] as never as typeof DataView)(buffer)
      : Buffer.from(buffer);
  },
};

/** Its path is put together on the way out, so that a walk which succeeds builds none. */
class Refusal {
  readonly what: string;
  path = '';

  constructor(what: string) {
    this.what = what;
  }
}

/** One look through a value. It throws a `Refusal` at what cannot be stored. */
class Walk {
  isJson = true;
  /** Of its buffers, which take a third more as text. */
  binaryBytes = 0;
  readonly #seen = new Set<object>();

  visit(value: unknown): void {
    if (typeof value === 'string' || typeof value === 'boolean' || value === null) return;
    if (typeof value === 'function' || typeof value === 'symbol')
      throw new Refusal(`a ${typeof value}`);
    if (typeof value !== 'object') this.isJson &&= Number.isFinite(value) && !Object.is(value, -0);
    else if (this.#seen.has(value)) this.isJson = false;
    else this.#visitObject(value);
  }

  #visitObject(value: object): void {
    this.#seen.add(value);
    const prototype = Object.getPrototypeOf(value);
    // By name, since a sandbox such as Jest's has built-in classes of its own.
    const kind = prototype === Object.prototype ? 'Object' : prototype?.constructor?.name;
    if (kind === 'Array' && Array.isArray(value)) {
      for (let i = 0; i < value.length; i++) this.#visitPart(value[i], i);
    } else if (prototype === null || (kind === 'Object' && !Object.getPrototypeOf(prototype))) {
      this.isJson &&= prototype !== null;
      if (Object.getOwnPropertySymbols(value).length > 0)
        throw new Refusal('an object with a symbol for a key');
      for (const key of Object.keys(value)) this.#visitPart(Reflect.get(value, key), key);
    } else {
      this.isJson = false;
      this.#visitBuiltIn(value, kind);
    }
  }

  #visitBuiltIn(value: object, kind: string): void {
    if (kind === 'Map' && types.isMap(value)) {
      for (const [i, [key, inner]] of [...value].entries()) {
        this.#visitPart(key, () => `.keys()[${i}]`);
        this.#visitPart(
          inner,
          () =>
            `.get(${typeof key === 'string' ? JSON.stringify(key) : typeof key === 'object' ? '…' : key})`,
        );
      }
    } else if (kind === 'Set' && types.isSet(value)) {
      for (const [i, inner] of [...value].entries()) this.#visitPart(inner, i);
    } else if (ArrayBuffer.isView(value) && (kind === 'Buffer' || Object.hasOwn(VIEWS, kind))) {
      this.binaryBytes += value.byteLength;
    } else if (kind === 'ArrayBuffer' && types.isArrayBuffer(value)) {
      this.binaryBytes += value.byteLength;
    } else if (kind !== 'Date' || !types.isDate(value)) {
      throw new Refusal(`an instance of ${kind && kind !== 'Object' ? kind : 'a class'}`);
    }
  }

  #visitPart(value: unknown, key: string | number | (() => string)): void {
    try {
      this.visit(value);
    } catch (thrown) {
      if (thrown instanceof Refusal) thrown.path = stepTo(key) + thrown.path;
      throw thrown;
    }
  }
}

function stepTo(key: string | number | (() => string)): string {
  if (typeof key === 'function') return key();
  return typeof key === 'string' && /^[a-z_$][\w$]*$/i.test(key)
    ? `.${key}`
    : `[${JSON.stringify(key)}]`;
}

/**
 * @param name What an error calls the value, such as `state`.
 * @param owner Whose it is, such as `Account.charge`.
 */
export function encodeValue(value: unknown, name: string, owner: string): string {
  const walk = new Walk();
  let text: string;
  try {
    walk.visit(value);
    const json = walk.isJson ? JSON.stringify(value) : undefined;
    // devalue writes equal strings once, and a job's event has its payload in two places.
    text = json && fits(json, 0) ? json : NOT_JSON + stringify(value, REDUCERS);
  } catch (thrown) {
    const refuse = (path: string, why: string) =>
      new CloneError(`${name}${path} of ${owner} cannot be stored: ${why}`);
    if (thrown instanceof Refusal) throw refuse(thrown.path, `it is ${thrown.what}. ${STORABLE}`);
    if (thrown instanceof DevalueError) throw refuse(thrown.path, thrown.message);
    throw thrown instanceof RangeError
      ? refuse('', 'it is too large, or nested too deeply')
      : thrown;
  }
  if (fits(text, walk.binaryBytes)) return text;
  const bytes = sizeOf(text, walk.binaryBytes);
  const why = `it has ${bytes} bytes, and the limit is 1 MiB. Keep it elsewhere, and store its name`;
  throw new LoopdError('LIMIT', `${name} of ${owner} cannot be stored: ${why}`);
}

function sizeOf(text: string, binaryBytes: number): number {
  return Math.floor(Buffer.byteLength(text) - binaryBytes / 3);
}

/** A value of just the limit may have a little around it. */
function fits(text: string, binaryBytes: number): boolean {
  return text.length * 3 <= MAX_VALUE_BYTES || sizeOf(text, binaryBytes) <= MAX_VALUE_BYTES + 64;
}

export function decodeValue(text: string): unknown {
  return text.startsWith(NOT_JSON) ? parse(text.slice(1), REVIVERS) : JSON.parse(text);
}
