import * as namespace from 'node:path';
import { types } from 'node:util';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CloneError } from '../../../build/base/errors.js';
import { snapshot } from '../../../build/looper/wire/snapshot.js';
import { SpareCopies } from '../../../build/looper/wire/spare-copies.js';
import { channelPair, KIND, readAll } from '../../support/channels.js';

/** All that can be seen of a copy, with its identities, as plain data. It resizes the buffers. */
function anatomy(root) {
  const ids = new Map();
  const visit = (value) => {
    if (typeof value !== 'object' || value === null) return value;
    if (ids.has(value)) return { sameAs: ids.get(value) };
    ids.set(value, ids.size);
    const name = Object.getPrototypeOf(value).constructor.name;
    if (types.isArrayBuffer(value)) return [name, value.maxByteLength, ...new Uint8Array(value)];
    if (ArrayBuffer.isView(value)) {
      return [name, value.byteOffset, value.byteLength, visit(value.buffer)];
    }
    if (value instanceof Map || value instanceof Set) return [name, [...value].map(visit)];
    if (value instanceof RegExp) return `${value}`;
    if (value instanceof Date || types.isBoxedPrimitive(value)) return [name, value.valueOf()];
    const fields = Object.entries(value).map(([key, item]) => [key, visit(item)]);
    return [name, Array.isArray(value) && value.length, fields];
  };
  const shape = visit(root);
  const views = [...ids.keys()].filter(ArrayBuffer.isView);
  for (const { buffer } of views) if (buffer.resizable) buffer.resize(buffer.maxByteLength);
  return [shape, views.map(({ byteLength }) => byteLength)];
}

class Point {}
class List extends Array {}
class Stamp extends Date {
  extra = 1;
}
class Bytes extends Uint8Array {}
class Target extends EventTarget {}
class Tagged {
  get [Symbol.toStringTag]() {
    return 'Map';
  }
}
class Secretive extends Map {
  *[Symbol.iterator]() {}
  forEach() {}
}

const RECORDS = [
  ...Array(8).fill(() => ({})),
  () => Object.create(null),
  () => Object.create({ inherited: 1 }),
  () => ({ [Symbol.toStringTag]: 'Date' }),
  () => Object.create(Map.prototype),
  () => runInNewContext('({})', context),
  () => new Point(),
  () => new Target(),
  () => new Tagged(),
  () => new Array(3),
];
const context = {};

const LEAVES = [
  () => new Date(5),
  () => new Stamp(6),
  () => Object.setPrototypeOf(new Date(7), Object.prototype),
  () => Object.setPrototypeOf(new Map([[1, 2]]), Object.prototype),
  () => Object.setPrototypeOf(new Set([1]), Object.prototype),
  () => /a+/gi,
  () => Object(1n),
  () => Object('text'),
  () => 2n ** 70n,
  () => -(2n ** 300n),
  () => 'é'.repeat(4100),
  () => Uint8Array.of(1, 2, 3, 4, 5),
  () => Bytes.of(1, 2),
  () => new Uint8Array(0),
  ({ fixed }) => fixed,
  ({ fixed }) => new Uint8Array(fixed),
  ({ fixed }) => new Uint8Array(fixed, 0, 3),
  ({ fixed }) => new Uint8Array(fixed, 5),
  ({ fixed }) => new DataView(fixed, 2, 4),
  ({ resizable }) => resizable,
  ({ resizable }) => new Uint8Array(resizable),
  ({ resizable }) => new Uint8Array(resizable, 0, 8),
  ({ resizable }) => new Int16Array(resizable, 2),
];

// A value is built from a recipe, since its getters count their calls and so each copy needs its own.
const key = fc.constantFrom('a', 'b', 'c', '1', '__proto__', 'toString', 'k'.repeat(70));
const { recipe } = fc.letrec((tie) => {
  const fields = fc.array(fc.tuple(key, fc.boolean(), tie('recipe')), { maxLength: 4 });
  const items = fc.array(tie('recipe'), { maxLength: 4 });
  const kind = (name, ...parts) => fc.tuple(fc.constant(name), ...parts);
  const primitive = fc.oneof(fc.integer(), fc.double(), fc.string(), fc.constantFrom(null, true));
  return {
    recipe: fc.oneof(
      { maxDepth: 4 },
      { weight: 5, arbitrary: kind('primitive', primitive) },
      { weight: 2, arbitrary: kind('leaf', fc.nat(LEAVES.length - 1)) },
      { weight: 6, arbitrary: kind('record', fc.nat(RECORDS.length - 1), fields) },
      { weight: 2, arbitrary: kind('array', fc.nat(5), items) },
      kind('collection', fc.nat(2), items),
      kind('again', fc.nat()),
    ),
  };
});

function build(root) {
  const memory = {
    fixed: Uint8Array.of(1, 2, 3, 4, 5, 6, 7, 8).buffer,
    resizable: new ArrayBuffer(8, { maxByteLength: 16 }),
  };
  const made = [];
  const reads = [];
  let getters = 0;
  const keep = (object) => made[made.push(object) - 1];
  const define = (object, name, isGetter, value) => {
    const id = getters++;
    const get = () => {
      reads.push(id);
      return value;
    };
    const how = isGetter ? { get } : { value, writable: true };
    Object.defineProperty(object, name, { ...how, enumerable: true, configurable: true });
  };
  const make = ([kind, choice, parts]) => {
    if (kind === 'primitive') return choice;
    if (kind === 'again') return made[choice % made.length];
    if (kind === 'leaf') return keep(LEAVES[choice](memory));
    if (kind === 'record') {
      const object = keep(RECORDS[choice]());
      for (const [name, isGetter, part] of parts) define(object, name, isGetter, make(part));
      return object;
    }
    if (kind === 'array') {
      const list = keep(choice === 0 ? new List() : []);
      for (const [i, part] of parts.entries()) define(list, i, choice === 1, make(part));
      if (choice === 2) define(list, 'extra', true, 1);
      return list;
    }
    const collection = keep(new [Set, Map, Secretive][choice]());
    for (const [i, item] of parts.map(make).entries()) {
      if (choice === 0) collection.add(item);
      else collection.set(i % 2 ? item : i, item);
    }
    return collection;
  };
  return { value: make(root), reads: () => reads.toSorted() };
}

const behind = (count, copy) => (value) =>
  copy([...Array.from({ length: count }, () => ({})), value]).at(-1);

const before = (last, copy) => (value) => {
  copy({}); // After several declined values in a row, the encoder would not try.
  return copy([value, last])[0];
};

function spareCopier() {
  const { near, far } = channelPair();
  return (value) => {
    const spares = new SpareCopies();
    near.sendKeeping(KIND, 0, 0, [value], undefined, spares);
    readAll(far);
    return spares.read(0)[0];
  };
}

test.each([
  ['a value that is sent', () => channelPair().copy],
  ['a value that is sent behind many objects', () => behind(40, channelPair().copy)],
  ['a value that is declined at its end', () => before(/./, channelPair().copy)],
  ['a spare copy', spareCopier],
  ['a snapshot', () => snapshot],
])('%s equals its structuredClone, and has each getter read once', (_name, makeCopier) => {
  const copy = makeCopier();
  const property = fc.property(recipe, (steps) => {
    const [ours, theirs] = [build(steps), build(steps)];
    expect(anatomy(copy(ours.value))).toEqual(anatomy(structuredClone(theirs.value)));
    expect(ours.reads()).toEqual(theirs.reads());
  });
  fc.assert(property, { seed: 2026, numRuns: 1500 });
});

test.each([
  ['the compact path', 1],
  ['the port', /./],
  ['the port, with a placeholder', new Error('x')],
])('a getter that adds and deletes fields is seen as structuredClone sees it, on %s', (_, last) => {
  const make = () => ({
    get lazy() {
      this.added = 1;
      delete this.doomed;
      return 2;
    },
    last,
    doomed: 3,
  });
  expect(Object.keys(channelPair().copy(make()))).toEqual(Object.keys(structuredClone(make())));
});

test("a getter in an error's field is read once, and what it shares stays shared", () => {
  let reads = 0;
  const detail = {
    get count() {
      return ++reads;
    },
  };
  const copy = channelPair().copy({ error: new Error('x', { cause: detail }), detail });
  expect([reads, copy.detail.count, copy.error.cause === copy.detail]).toEqual([1, 1, true]);
});

test('a copy of a sparse array takes no memory for its holes', () => {
  const heapUsed = () => globalThis.gc() ?? process.memoryUsage().heapUsed;
  const sparse = Array.from({ length: 10 }, () => Object.assign([], { 1000000: 1 }));
  const before = heapUsed();
  const copy = snapshot(sparse);
  expect(heapUsed() - before).toBeLessThan(4e6);
  expect([copy[9].length, Object.keys(copy[9])]).toEqual([1_000_001, ['1000000']]);
});

function detached() {
  const bytes = new Uint8Array(4);
  structuredClone(bytes, { transfer: [bytes.buffer] });
  return bytes;
}

test.each([
  [
    'an arguments object',
    (function () {
      // biome-ignore lint/complexity/noArguments: it is what is tested
      return arguments;
    })(1),
  ],
  ['a module namespace', namespace],
  ['an iterator with a field', Object.assign([].values(), { a: 1 })],
  ['a generator with a field', Object.assign((function* () {})(), { a: 1 })],
  ['a promise with a field', Object.assign(Promise.resolve(), { a: 1 })],
  [
    'a WeakRef that claims to be plain',
    new (class extends WeakRef {
      a = 1;
      get [Symbol.toStringTag]() {
        return 'Object';
      }
    })({}),
  ],
  ['a detached view', detached()],
])('%s is refused, as structuredClone refuses it', (_name, value) => {
  const { copy } = channelPair();
  expect(() => structuredClone(value)).toThrow();
  expect(() => copy({ value })).toThrow(CloneError);
  expect(() => copy({ value, error: new Error('x') })).toThrow(CloneError);
});

test("Node's own cloneable classes are left to it", async () => {
  const named = Object.assign(new Blob(['text']), { label: 1 });
  const copy = channelPair().copy({ named, error: new Error('x') });
  expect(await copy.named.text()).toBe('text');
});

test('deep nesting arrives where structuredClone manages, and is a CloneError where not', () => {
  const { copy } = channelPair();
  const nest = (depth) => {
    let value = { error: new Error('core', { cause: { bytes: Buffer.from('a') } }) };
    for (let i = 0; i < depth; i++) value = i % 2 ? [value] : { 0: value };
    return value;
  };
  for (const depth of [396, 397, 398, 399, 400, 1200]) {
    let core = copy(nest(depth));
    for (let i = 0; i < depth; i++) core = core[0];
    expect([core.error.message, core.error.cause.bytes]).toEqual(['core', Buffer.from('a')]);
  }
  expect(() => copy(nest(20_000))).toThrow(CloneError);
  expect(copy(new Error('x', { cause: nest(20_000) })).cause).toMatch(/^\[ \{/);
});
