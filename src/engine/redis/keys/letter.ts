import type { KeyChange } from '../../runs/key-changes.js';
import type { StoredChange } from '../scripts/changing.js';

/** A change on its way to Redis. It is plain data, since it may have to wait on disk. */
export interface Letter {
  readonly sender: string;
  /** It rises with each of the sender's letters. With 0, the change must be safe to make twice. */
  readonly serial: number;
  readonly change: KeyChange;
  /** By this machine's wall clock, and by the monotonic clock of its sender. */
  readonly postedAt: readonly [wall: number, monotonic: number];
  /** The id of a post's run. */
  readonly run?: string | undefined;
  readonly extras?:
    | Partial<Pick<StoredChange, 'kind' | 'abort' | 'caller' | 'follower' | 'triesAgain'>>
    | undefined;
}

const MAX_LETTERS = 500;
const MAX_LENGTH = 2 ** 20;

/** The first few, which go in one request. */
export function bundle<T extends { readonly letter: Letter }>(all: Iterable<T>): T[] {
  const some: T[] = [];
  let length = 0;
  for (const each of all) {
    const { change } = each.letter;
    length += change.kind === 'post' ? change.payload.length : 0;
    if (some.push(each) === MAX_LETTERS || length > MAX_LENGTH) break;
  }
  return some;
}
