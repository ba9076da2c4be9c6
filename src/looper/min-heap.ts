// A binary min-heap ordered by (key, item.order), with removal from the middle.
//
// Layout: `items[i]` has the key `keys[i]`. Keys sit in their own array of doubles, so sifting
// touches an item only to move it or to break a tie.
// Invariant: `item.heapIndex` is the item's place, or -1 while it is in no heap.

export interface HeapItem {
  heapIndex: number;
  readonly order: number;
}

const SHRINK_ABOVE = 1024;

export class MinHeap<T extends HeapItem> {
  #items: T[] = [];
  #keys: number[] = [];
  #highWater = 0;

  get size(): number {
    return this.#items.length;
  }

  get top(): T | undefined {
    return this.#items.length > 0 ? this.#items[0] : undefined;
  }

  get topKey(): number {
    return this.#keys.length > 0 ? (this.#keys[0] as number) : Infinity;
  }

  has(item: T): boolean {
    return item.heapIndex >= 0 && this.#items[item.heapIndex] === item;
  }

  /** Adds the item, or moves it if it is already here. */
  set(item: T, key: number): void {
    if (item.heapIndex < 0) {
      item.heapIndex = this.#items.push(item) - 1;
      this.#keys.push(key);
      this.#highWater = Math.max(this.#highWater, this.#items.length);
    }
    if (this.#items.length === 1) this.#keys[0] = key;
    else this.#sift(item, key, item.heapIndex);
  }

  delete(item: T): void {
    const index = item.heapIndex;
    if (index < 0) return;
    item.heapIndex = -1;
    const last = this.#items.pop() as T;
    const lastKey = this.#keys.pop() as number;
    if (last !== item) this.#sift(last, lastKey, index);
    if (this.#highWater > SHRINK_ABOVE && this.#items.length < this.#highWater / 4) {
      this.#items = this.#items.slice();
      this.#keys = this.#keys.slice();
      this.#highWater = this.#items.length;
    }
  }

  /** Puts `item` where it belongs, starting from the hole at `from`. */
  #sift(item: T, key: number, from: number): void {
    const keys = this.#keys;
    let hole = from;
    while (hole > 0 && !this.#precedes((hole - 1) >> 1, key, item)) {
      hole = this.#fill(hole, (hole - 1) >> 1);
    }
    for (let child = 2 * hole + 1; child < keys.length; child = 2 * hole + 1) {
      const right = child + 1;
      if (right < keys.length) {
        if (this.#precedes(right, keys[child] as number, this.#items[child] as T)) child = right;
      }
      if (!this.#precedes(child, key, item)) break;
      hole = this.#fill(hole, child);
    }
    this.#items[hole] = item;
    keys[hole] = key;
    item.heapIndex = hole;
  }

  #precedes(index: number, key: number, item: T): boolean {
    const own = this.#keys[index] as number;
    return own < key || (own === key && (this.#items[index] as T).order < item.order);
  }

  /** Moves the item at `from` into the hole, and returns the new hole. */
  #fill(hole: number, from: number): number {
    const item = this.#items[from] as T;
    this.#items[hole] = item;
    this.#keys[hole] = this.#keys[from] as number;
    item.heapIndex = hole;
    return from;
  }
}
