/** Up to this many, a search of the list is quicker than a map. */
const MOST_SEARCHED = 32;

/** The objects that the encoder has met in one value, in order. */
export class SeenObjects {
  #count = 0;
  readonly list: (object | undefined)[] = new Array(MOST_SEARCHED).fill(undefined);
  #places: Map<object | undefined, number> | undefined = undefined;

  /** Returns its place if it has been seen before. Otherwise gives it the next, and returns -1. */
  meet(object: object): number {
    const { list } = this;
    const count = this.#count;
    if (count >= MOST_SEARCHED) return this.#meetAmongMany(object);
    for (let i = 0; i < count; i++) if (list[i] === object) return i;
    list[this.#count++] = object;
    return -1;
  }

  has(object: object): boolean {
    return this.#places ? this.#places.has(object) : this.list.includes(object);
  }

  clear(): void {
    if (this.#places) {
      this.#places = undefined;
      this.list.length = this.#count = MOST_SEARCHED;
    }
    while (this.#count > 0) this.list[--this.#count] = undefined;
  }

  #meetAmongMany(object: object): number {
    this.#places ??= new Map(this.list.map((each, place) => [each, place]));
    const place = this.#places.get(object);
    if (place !== undefined) return place;
    this.#places.set(object, this.#count);
    this.list[this.#count++] = object;
    return -1;
  }
}
