import { types } from 'node:util';
import { kindOf } from './object-kind.js';

/** The fields of an object, of which the first `values.length` have been read. */
export interface ReadFields {
  /**
   * Absent for a map, a set, or an array with no holes and no extra fields. Its `values` are then
   * all of its items.
   */
  readonly keys: readonly string[] | undefined;
  readonly values: readonly unknown[];
}

export type AlreadyRead = ReadonlyMap<object, ReadFields>;

type Fields = Record<string, unknown>;

/** Deeper containers are filled later, so that this never runs out of stack before V8 does. */
const DEEPEST_RECURSION = 400;
const LONG_ARRAY = 32;

/**
 * Copies the records, arrays, maps and sets of a value, with its cycles and repeated references.
 * It reads each field once, in the order that structured clone would.
 */
export abstract class GraphCopier {
  /** A rough count of what has been visited. */
  bytes = 0;
  protected readonly copies = new Map<object, unknown>();
  protected depth = 0;
  readonly #alreadyRead: AlreadyRead | undefined;
  readonly #unfilled: (() => void)[] = [];

  constructor(alreadyRead?: AlreadyRead) {
    this.#alreadyRead = alreadyRead;
  }

  copy(root: unknown): unknown {
    const copy = this.visit(root);
    for (const fill of this.#unfilled) fill();
    return copy;
  }

  /** What goes in the place of an object, or nothing to have it copied as usual. */
  protected abstract replace(object: object): unknown;

  /** What goes in the place of an object that is not a container. */
  protected opaque(object: object): unknown {
    return object;
  }

  /** Hears of a function or a symbol, which stays in the copy for structured clone to refuse. */
  protected onUncloneable(): void {}

  protected visit(value: unknown): unknown {
    this.bytes += typeof value === 'string' ? 2 * value.length : 8;
    if (typeof value === 'function' || typeof value === 'symbol') this.onUncloneable();
    if (typeof value !== 'object' || value === null) return value;
    return this.copies.get(value) ?? this.replace(value) ?? this.#copyObject(value);
  }

  protected remember<T>(object: object, copy: T): T {
    this.copies.set(object, copy);
    return copy;
  }

  protected fillLater(fill: () => void): void {
    this.#unfilled.push(fill);
  }

  #copyObject(object: object): unknown {
    const kind = kindOf(object);
    if (kind === 'record' && !this.#isEmptyInstance(object)) {
      return this.#fill(object, {}, this.#fillFields);
    }
    if (kind === 'array') return this.#copyArray(object as unknown[]);
    if (kind === 'map') return this.#fill(object, new Map(), this.#fillMap);
    if (kind === 'set') return this.#fill(object, new Set(), this.#fillSet);
    return this.remember(object, this.opaque(object));
  }

  /** With nothing to read, structured clone can judge it, and it knows classes that we do not. */
  #isEmptyInstance(object: object): boolean {
    // biome-ignore lint/suspicious/noPrototypeBuiltins: V8 folds this form away inside for-in
    for (const key in object) if (Object.prototype.hasOwnProperty.call(object, key)) return false;
    return !looksPlain(object);
  }

  #fill<From, To>(object: object, copy: To, fill: (from: From, copy: To) => void, from?: From): To {
    const source = from ?? (object as From);
    this.remember(object, copy);
    if (this.depth++ < DEEPEST_RECURSION) fill.call(this, source, copy);
    else this.fillLater(fill.bind(this, source, copy));
    this.depth--;
    return copy;
  }

  #copyArray(list: unknown[]): unknown {
    const { length } = list;
    const read = this.#alreadyRead?.get(list);
    if (read ? read.keys : hasHoles(list))
      return this.#fill(list, emptyArray(length), this.#fillFields);
    // Unlike `Object.keys`, this makes no string for each index.
    const values = read?.values ?? Object.values(list);
    if (read || values.length === length) {
      const numbers = length > LONG_ARRAY ? copyNumbers(values) : undefined;
      if (!numbers) return this.#fill(list, [], this.#fillItems, values);
      this.bytes += 8 * length;
      return this.remember(list, numbers);
    }
    const fields = Object.fromEntries(Object.keys(list).map((key, i) => [key, values[i]]));
    return this.#fill(list, emptyArray(length), this.#fillFields, fields);
  }

  /** V8 serializes an array that was built by `push` ten times as fast as one of `Object.values`. */
  #fillItems(items: readonly unknown[], copy: unknown[]): void {
    for (let i = 0; i < items.length; i++) copy.push(this.visit(items[i]));
  }

  #fillFields(object: Fields, copy: object): void {
    const read = this.#alreadyRead?.get(object);
    if (read) {
      this.#finishFields(object, read, copy);
      return;
    }
    for (const key in object) {
      // biome-ignore lint/suspicious/noPrototypeBuiltins: as above
      if (!Object.prototype.hasOwnProperty.call(object, key)) continue;
      setField(copy, key, this.visit(object[key]));
    }
  }

  #finishFields(object: Fields, { keys = [], values }: ReadFields, copy: object): void {
    for (let i = 0; i < keys.length; i++) {
      const key = keys[i] as string;
      if (i < values.length) setField(copy, key, this.visit(values[i]));
      // A getter may have deleted it.
      else if (Object.hasOwn(object, key)) setField(copy, key, this.visit(object[key]));
    }
  }

  #fillMap(map: object, copy: Map<unknown, unknown>): void {
    const items = this.#alreadyRead?.get(map)?.values ?? itemsOfMap(map);
    for (let i = 0; i < items.length; i += 2) {
      copy.set(this.visit(items[i]), this.visit(items[i + 1]));
    }
  }

  #fillSet(set: object, copy: Set<unknown>): void {
    const items = this.#alreadyRead?.get(set)?.values ?? itemsOfSet(set);
    for (const item of items) copy.add(this.visit(item));
  }
}

// These two pass over a subclass's own methods, and take all the entries before any getter runs.

/** Each key, followed by its value. */
export function itemsOfMap(map: object): unknown[] {
  const items: unknown[] = [];
  Map.prototype.forEach.call(map, (value, key) => items.push(key, value));
  return items;
}

export function itemsOfSet(set: object): unknown[] {
  return [...Set.prototype.values.call(set)];
}

function setField(copy: object, key: string, value: unknown): void {
  try {
    if (key === '__proto__') defineField(copy, key, value);
    else (copy as Fields)[key] = value;
  } catch {
    defineField(copy, key, value); // `Object.prototype` is frozen, and has this key.
  }
}

/** An array that is made where only numbers are pushed holds them unboxed, and is sent faster. */
function copyNumbers(values: readonly unknown[]): number[] | undefined {
  const numbers: number[] = [];
  for (let i = 0; i < values.length; i++) {
    const value = values[i];
    if (typeof value !== 'number') return undefined;
    numbers.push(value);
  }
  return numbers;
}

/** Unlike `new Array(length)`, this takes no memory for the holes of a long one. */
function emptyArray(length: number): unknown[] {
  const list: unknown[] = [];
  if (length === 0) return list;
  list[length - 1] = undefined;
  delete list[length - 1];
  return list;
}

export function hasHoles(list: unknown[]): boolean {
  for (let i = 0; i < list.length; i++) if (!(i in list)) return true;
  return false;
}

/** Tells `{}` from an instance of a class, and from a date or the like with another prototype. */
export function looksPlain(object: object): boolean {
  return (
    Object.getPrototypeOf(object) === Object.prototype &&
    !(Symbol.toStringTag in object) &&
    Object.prototype.toString.call(object) === '[object Object]' &&
    !types.isMap(object) &&
    !types.isSet(object)
  );
}

/** Unlike an assignment, this is safe for `__proto__` and read-only inherited fields. */
export function defineField(object: object, key: string, value: unknown, enumerable = true): void {
  Object.defineProperty(object, key, { value, enumerable, writable: true, configurable: true });
}
