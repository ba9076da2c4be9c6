/** Bytes that have come and not been read. Appending is cheap, and they can be searched as one. */
export class ByteQueue {
  #bytes: Buffer = Buffer.alloc(0);
  #start = 0;
  #end = 0;

  get length(): number {
    return this.#end - this.#start;
  }

  append(chunk: Buffer): void {
    const { length } = this;
    if (length === 0) {
      this.#bytes = chunk;
      this.#start = this.#end = 0;
    } else if (this.#end + chunk.length > this.#bytes.length) {
      // Always a new buffer: what was taken from the old one is still in use.
      const larger = Buffer.alloc(2 * (length + chunk.length));
      this.#end = this.#bytes.copy(larger, 0, this.#start, this.#end);
      this.#start = 0;
      this.#bytes = larger;
    }
    this.#end += length === 0 ? chunk.length : chunk.copy(this.#bytes, this.#end);
  }

  indexOf(needle: Uint8Array, from: number): number {
    return this.#bytes.subarray(this.#start, this.#end).indexOf(needle, from);
  }

  take(count: number): Buffer {
    this.#start += count;
    return this.#bytes.subarray(this.#start - count, this.#start);
  }
}
