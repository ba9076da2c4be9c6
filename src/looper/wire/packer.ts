// Prepares a value for a port. Each of its getters runs here, once: what structured clone then gets
// is a copy of the containers, with placeholders for shareables and byte arrays for Buffers.

import { Buffer } from 'node:buffer';
import { inspect, types } from 'node:util';
import { checkShareable } from '../../base/unshareable.js';
import { isPool, isRefusedInList } from './buffer-pool.js';
import { type ClonedMessage, type Placeholder, shareableFor } from './cloned-message.js';
import { type AlreadyRead, GraphCopier } from './graph-copier.js';
import { markOf, removeMark } from './transfer.js';

/** In a description, wraps a value that goes as text if it cannot be copied. */
export class TextIfUncloneable {
  readonly value: unknown;

  constructor(value: unknown) {
    this.value = value;
  }
}

/** The recipient of a value that stays on this thread, whose references need no description. */
export const NOBODY = Symbol('nobody');

const DEEPEST_OPTIONAL = 1000;

/** One value, packed. */
export class Packer extends GraphCopier {
  readonly message: ClonedMessage;
  /** The objects in the message that are not copies, and so are still the sender's. */
  readonly leaves: object[] = [];
  /** Each placeholder that refers to an object, with that object. */
  readonly references: [placeholder: Placeholder, original: object][] = [];
  readonly #recipient: unknown;
  readonly #standIns: Placeholder[] = [];
  readonly #buffers: Uint8Array[] = [];
  readonly #marked: object[] = [];
  readonly #toMove: object[];
  /** While a `TextIfUncloneable` is being tried, the objects to forget if that fails. */
  #tried: object[] | undefined;

  constructor(
    value: unknown,
    recipient: unknown,
    transfer?: readonly object[],
    alreadyRead?: AlreadyRead,
  ) {
    super(alreadyRead);
    this.#recipient = recipient;
    this.#toMove = transfer ? Array.from(transfer) : [];
    this.message = { value: this.copy(value), standIns: this.#standIns };
    if (this.#buffers.length > 0) this.message.buffers = this.#buffers;
  }

  /** What the caller and the marks have listed, once each. */
  get transferList(): object[] | undefined {
    if (this.#toMove.length === 0) return undefined;
    return [...new Set(this.#toMove)].filter((item) => !isRefusedInList(item));
  }

  useUpMarks(): void {
    for (const value of this.#marked) removeMark(value);
  }

  protected override onUncloneable(): void {
    if (this.#tried) throw new TypeError('It cannot be copied');
  }

  protected override remember<T>(object: object, copy: T): T {
    this.#tried?.push(object);
    return super.remember(object, copy);
  }

  /** What is being tried has to succeed or fail now. */
  protected override fillLater(fill: () => void): void {
    if (!this.#tried) super.fillLater(fill);
    else if (this.depth < DEEPEST_OPTIONAL) fill();
    else throw new RangeError('It is nested too deeply');
  }

  protected replace(object: object): unknown {
    const mark = markOf(object);
    if (mark) {
      this.#marked.push(object);
      for (const item of mark) this.#toMove.push(item);
    }
    const prototype = Object.getPrototypeOf(object);
    if (prototype === TextIfUncloneable.prototype) {
      return this.#copyOrText((object as TextIfUncloneable).value);
    }
    if (prototype === Object.prototype || prototype === Array.prototype) return undefined;
    const shareable = shareableFor(object);
    if (!shareable) {
      checkShareable(prototype);
      return undefined;
    }
    const placeholder: Placeholder = { kind: shareable.kind, description: undefined };
    this.#standIns.push(this.remember(object, placeholder));
    if (!shareable.isCopied) this.references.push([placeholder, object]);
    if (shareable.isCopied || this.#recipient !== NOBODY) {
      placeholder.description = this.visit(shareable.describe(object, this.#recipient));
    }
    return placeholder;
  }

  protected override opaque(object: object): unknown {
    const isView = ArrayBuffer.isView(object);
    const leaf = isView && Buffer.isBuffer(object) ? this.#ownBytes(object) : object;
    if (this.#tried && !this.#toMove.includes(leaf)) structuredClone(leaf);
    if (leaf === object) this.leaves.push(leaf);
    if (leaf !== object) this.bytes += (leaf as Uint8Array).length;
    else if (isView) this.visit(object.buffer);
    else if (types.isArrayBuffer(object)) this.bytes += object.byteLength;
    return leaf;
  }

  /** Structured clone takes all the memory behind a view, so a Buffer may need a copy. */
  #ownBytes(buffer: Buffer): Uint8Array {
    const bytes = this.#mayTakeItsMemory(buffer) ? buffer : new Uint8Array(buffer);
    this.#buffers.push(bytes);
    return bytes;
  }

  #mayTakeItsMemory({ buffer: memory, length }: Buffer): boolean {
    if (length === memory.byteLength && !(memory as ArrayBuffer).resizable) return true;
    if (types.isSharedArrayBuffer(memory)) return true;
    return this.#toMove.includes(memory) && !isPool(memory);
  }

  #copyOrText(value: unknown): unknown {
    const { depth, bytes } = this;
    const outer = this.#tried;
    const tried = outer ?? [];
    const lists = [this.leaves, this.references, this.#standIns, this.#buffers];
    lists.push(this.#marked, this.#toMove, tried);
    const lengths = lists.map(({ length }) => length);
    this.#tried = tried;
    try {
      return this.visit(value);
    } catch {
      for (const object of tried.slice(lengths.at(-1))) this.copies.delete(object);
      for (const [i, list] of lists.entries()) list.length = lengths[i] as number;
      this.depth = depth;
      this.bytes = bytes;
      return this.visit(inspect(value, { depth: 1 }));
    } finally {
      this.#tried = outer;
    }
  }
}
