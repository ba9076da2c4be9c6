/** Enough to make the cost of a write small beside that of its text. */
const FULL_LENGTH = 2 ** 14;

const unwritten = new Set<GatheredText>();
let writesAtExit = false;

/**
 * Makes one write of many small ones, in their order. Text is held no longer than `later` takes, and
 * never past the exit of the process.
 */
export class GatheredText {
  readonly #write: (text: string) => void;
  readonly #later: (flush: () => void) => void;
  #text = '';

  constructor(write: (text: string) => void, later: (flush: () => void) => void) {
    this.#write = write;
    this.#later = later;
    if (!writesAtExit) process.on('exit', flushAll);
    writesAtExit = true;
  }

  add(text: string): void {
    if (this.#text === '') {
      unwritten.add(this);
      this.#later(() => this.flush());
    }
    this.#text += text;
    if (this.#text.length >= FULL_LENGTH) this.flush();
  }

  flush(): void {
    const text = this.#text;
    this.#text = '';
    unwritten.delete(this);
    if (text !== '') this.#write(text);
  }
}

function flushAll(): void {
  for (const each of unwritten) each.flush();
}
