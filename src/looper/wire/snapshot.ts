import { types } from 'node:util';
import { MessagePort } from 'node:worker_threads';
import { type ClonedMessage, turnIntoBuffer, Unpacker } from './cloned-message.js';
import { NOBODY, Packer } from './packer.js';
import { type ByteStore, canBeSaved, isMemoryOrView, SavedMemory } from './saved-memory.js';

/** For a copy that is restored before its original can change. */
const IN_PLACE: ByteStore = { copyOf: (bytes) => bytes };

/**
 * A deep copy that later changes to `value` do not reach, and that can be sent in its place.
 * Shareables, shared memory, ports and whatever else cannot be copied are kept by reference. The
 * copy has no transfer marks, and `value` keeps its own.
 */
export function snapshot<T>(value: T): T {
  if (typeof value !== 'object' || value === null) return value;
  return new KeptValue(new Packer(value, NOBODY), IN_PLACE).restore() as T;
}

/** A private copy of a packed value. Its containers are copies already, so only leaves need one. */
export class KeptValue {
  readonly #message: ClonedMessage;
  /** Few values are ever restored, so a map of these is made only then. */
  readonly #replacements: [original: object, copy: object][];
  readonly #memory: SavedMemory | undefined;

  /** @param store Holds the contents of buffers. They must stay there until the last `restore`. */
  constructor({ message, leaves, references }: Packer, store: ByteStore) {
    this.#message = message;
    this.#replacements = references.slice();
    const binary: object[] = [];
    let toClone: object[] = [];
    for (const leaf of leaves) {
      if (types.isDate(leaf)) this.#replacements.push([leaf, new Date(leaf)]);
      else if (types.isRegExp(leaf)) this.#replacements.push([leaf, new RegExp(leaf)]);
      else if (!staysTheSame(leaf)) (isMemoryOrView(leaf) ? binary : toClone).push(leaf);
    }
    if (!binary.every(canBeSaved)) toClone = toClone.concat(binary);
    else if (binary.length > 0) this.#memory = new SavedMemory(binary, store);
    for (const [i, clone] of cloneWhatCanBe(toClone).entries()) {
      this.#replacements.push([toClone[i] as object, clone]);
    }
  }

  restore(): unknown {
    const { value, standIns, buffers = [] } = this.#message;
    const replacements = new Map(this.#replacements);
    this.#memory?.restoreInto(replacements);
    for (const bytes of buffers) {
      turnIntoBuffer((replacements.get(bytes) as Uint8Array | undefined) ?? bytes);
    }
    return new Restorer(standIns, replacements).copy(value);
  }
}

class Restorer extends Unpacker {
  readonly #replacements: ReadonlyMap<object, object>;

  constructor(standIns: ClonedMessage['standIns'], replacements: ReadonlyMap<object, object>) {
    super(standIns);
    this.#replacements = replacements;
  }

  protected override replace(object: object): unknown {
    return this.#replacements.get(object) ?? super.replace(object);
  }
}

function staysTheSame(leaf: object): boolean {
  const memory = ArrayBuffer.isView(leaf) ? leaf.buffer : leaf;
  return types.isSharedArrayBuffer(memory) || leaf instanceof MessagePort;
}

/** In one go, so that views of one buffer are still views of one buffer. */
function cloneWhatCanBe(leaves: object[]): object[] {
  if (leaves.length === 0) return leaves;
  try {
    return structuredClone(leaves);
  } catch {
    const cloneable = leaves.map(isCloneable);
    const clones = structuredClone(leaves.map((leaf, i) => (cloneable[i] ? leaf : undefined)));
    return leaves.map((leaf, i) => clones[i] ?? leaf);
  }
}

function isCloneable(leaf: object): boolean {
  try {
    structuredClone(leaf);
    return true;
  } catch {
    return false;
  }
}
