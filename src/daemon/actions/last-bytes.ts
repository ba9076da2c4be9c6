const NONE = Buffer.alloc(0);

/** The end of a stream. It takes memory only as bytes come, and copies each at most twice or so. */
export class LastBytes {
  readonly #most: number;
  #buffer = NONE;
  #length = 0;

  constructor(most: number) {
    this.#most = most;
  }

  /** They are good until the next `add`. */
  get bytes(): Buffer {
    return this.#buffer.subarray(Math.max(this.#length - this.#most, 0), this.#length);
  }

  add(chunk: Buffer): void {
    const added = chunk.subarray(-this.#most);
    if (this.#length + added.length > this.#buffer.length) {
      const kept = this.bytes;
      const size = 2 * Math.min(kept.length + added.length, this.#most);
      if (size > this.#buffer.length) this.#buffer = Buffer.allocUnsafe(size);
      this.#length = kept.copy(this.#buffer);
    }
    this.#length += added.copy(this.#buffer, this.#length);
  }
}
