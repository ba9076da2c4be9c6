/**
 * A set for things that come and go quickly. Once a `Set` is in V8's old generation, each table that
 * it discards keeps its members alive until a full collection. So this one starts afresh when empty.
 */
export class PassingSet<T> implements Iterable<T> {
  #members = new Set<T>();

  get size(): number {
    return this.#members.size;
  }

  has(member: T): boolean {
    return this.#members.has(member);
  }

  add(member: T): void {
    this.#members.add(member);
  }

  delete(member: T): boolean {
    const wasThere = this.#members.delete(member);
    if (wasThere && this.#members.size === 0) this.clear();
    return wasThere;
  }

  clear(): void {
    this.#members = new Set();
  }

  [Symbol.iterator](): Iterator<T> {
    return this.#members.values();
  }
}
