// Copies `ArrayBuffer`s and their views by hand. `structuredClone` would copy the bytes twice, and
// always into fresh memory, which costs more than the copying.

import { Buffer } from 'node:buffer';
import { types } from 'node:util';
import { VIEW_CLASSES } from './tags.js';

/** Somewhere to put bytes for a while. */
export interface ByteStore {
  copyOf(bytes: Uint8Array): Uint8Array;
}

type ViewClass = new (memory: ArrayBuffer, offset: number, length: number) => ArrayBufferView;

const TYPED_ARRAYS = new Map<object, ViewClass>([[Buffer.prototype, Uint8Array]]);
for (const Class of VIEW_CLASSES) if (Class !== DataView) TYPED_ARRAYS.set(Class.prototype, Class);

interface SavedView {
  readonly view: object;
  readonly memory: object;
  readonly Class: ViewClass;
  readonly offset: number;
  readonly length: number;
}

export function isMemoryOrView(object: object): boolean {
  return ArrayBuffer.isView(object) || types.isArrayBuffer(object);
}

/** Leaves out subclasses, and memory that can be resized or may have been detached. */
export function canBeSaved(object: object): boolean {
  const prototype = Object.getPrototypeOf(object);
  if (ArrayBuffer.isView(object)) return TYPED_ARRAYS.has(prototype) && canBeSaved(object.buffer);
  if (prototype !== ArrayBuffer.prototype) return false;
  const { byteLength, resizable } = object as ArrayBuffer;
  return byteLength > 0 && !resizable;
}

/** What some buffers held, and where their views lay, before they were changed or moved. */
export class SavedMemory {
  readonly #contents: { readonly memory: object; readonly bytes: Uint8Array }[] = [];
  readonly #views: SavedView[] = [];

  /** @param objects Each `canBeSaved`, and the memory of each view is among them. */
  constructor(objects: readonly object[], store: ByteStore) {
    for (const object of objects) {
      const Class = TYPED_ARRAYS.get(Object.getPrototypeOf(object));
      if (Class) {
        const { buffer: memory, byteOffset: offset, length } = object as Uint8Array;
        this.#views.push({ view: object, memory, Class, offset, length });
      } else {
        const bytes = store.copyOf(new Uint8Array(object as ArrayBuffer));
        this.#contents.push({ memory: object, bytes });
      }
    }
  }

  /** Enters a new copy of each object. Views of one buffer are still views of one buffer. */
  restoreInto(copies: Map<object, object>): void {
    for (const { memory, bytes } of this.#contents) copies.set(memory, bytes.slice().buffer);
    for (const { view, memory, Class, offset, length } of this.#views) {
      copies.set(view, new Class(copies.get(memory) as ArrayBuffer, offset, length));
    }
  }
}
