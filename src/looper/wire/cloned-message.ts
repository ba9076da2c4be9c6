// A value on its way over a port, and how the receiving thread makes a value of it again.

import { Buffer } from 'node:buffer';
import { GraphCopier } from './graph-copier.js';

/** A kind of object that structured clone would break, and how to carry it to another thread. */
export interface Shareable<T extends object, Description> {
  readonly kind: string;
  /** Whether what arrives is a copy, rather than a way to reach the original. */
  readonly isCopied?: boolean;
  matches(value: object): value is T;
  /** `recipient` is the link that the value is about to be sent on. */
  describe(value: T, recipient: unknown): Description;
  /** Makes the object first, if its description can lead back to it. `revive` then fills it in. */
  blank?(): T;
  revive(description: Description, blank: T | undefined): T;
}

const shareables: Shareable<object, unknown>[] = [];

export function defineShareable<T extends object, D>(shareable: Shareable<T, D>): void {
  shareables.push(shareable as Shareable<object, unknown>);
}

export function shareableFor(object: object): Shareable<object, unknown> | undefined {
  for (const shareable of shareables) if (shareable.matches(object)) return shareable;
  return undefined;
}

export interface Placeholder {
  readonly kind: string;
  description: unknown;
}

/** The names of these fields are part of the protocol. The first release knows only two. */
export interface ClonedMessage {
  readonly value: unknown;
  /** Cloning keeps identity, so these are found again in `value`. */
  readonly standIns: readonly Placeholder[];
  /** Likewise, the byte arrays in `value` that stand for Buffers. */
  buffers?: readonly Uint8Array[];
  /** From revision 3, says that `value` is a `LargeEncoding`. */
  readonly isEncoded?: boolean;
  /** How many messages the channel had sent before this one. */
  readonly n?: number;
}

/** From revision 1, a message that needs no other fields. It is quicker to clone, having no keys. */
export type ShortMessage = [n: number, value: unknown];

export function unpack(message: ClonedMessage): unknown {
  message.buffers?.forEach(turnIntoBuffer);
  if (message.standIns.length === 0) return message.value;
  return new Unpacker(message.standIns).copy(message.value);
}

/** In place, so that nothing that refers to it has to be found and changed. */
export function turnIntoBuffer(bytes: Uint8Array): void {
  if (!Buffer.isBuffer(bytes)) Object.setPrototypeOf(bytes, Buffer.prototype);
}

/** Copies a packed value, with an object in the place of each placeholder. */
export class Unpacker extends GraphCopier {
  readonly #placeholders: ReadonlySet<object>;

  constructor(placeholders: readonly Placeholder[]) {
    super();
    this.#placeholders = new Set(placeholders);
  }

  protected replace(object: object): unknown {
    if (!this.#placeholders.has(object)) return undefined;
    const { kind, description } = object as Placeholder;
    const shareable = shareables.find((each) => each.kind === kind);
    if (!shareable) throw new TypeError(`This thread has not loaded the class of a ${kind}`);
    const blank = this.remember(object, shareable.blank?.());
    // `revive` reads the description now, so none of it may be left to fill later.
    const { depth } = this;
    this.depth = 0;
    const filled = this.visit(description);
    this.depth = depth;
    return this.remember(object, shareable.revive(filled, blank));
  }
}
