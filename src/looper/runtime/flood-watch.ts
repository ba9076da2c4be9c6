/** So many frames, with none sent back, are a flood. */
const FLOOD_FRAMES = 64;
/** A doze that gathers fewer has saved nothing, and the other thread may be waiting for each. */
const FEWEST_GATHERED = 4;

/** Tells a flood of posts from a conversation, in which each frame has to be read at once. */
export class FloodWatch {
  #framesRead = 0;
  #framesSent = 0;
  #hasDozed = false;

  noteRead(count: number): void {
    this.#framesRead = this.#hasDozed && count < FEWEST_GATHERED ? 0 : this.#framesRead + count;
    this.#hasDozed = false;
  }

  /** Whether to doze now. @param framesSent How many this thread has sent on the link in all. */
  beginDoze(framesSent: number): boolean {
    if (framesSent !== this.#framesSent) this.#framesRead = 0;
    this.#framesSent = framesSent;
    this.#hasDozed = this.#framesRead >= FLOOD_FRAMES;
    return this.#hasDozed;
  }
}
