interface Call<Given, Reply> {
  readonly given: Given;
  readonly text: string;
  resolve(reply: Reply): void;
  reject(error: unknown): void;
}

/** Redis serves nobody else during a script, and a slow link must not be held for long. */
const MAX_CALLS = 64;
const MAX_LENGTH = 2 ** 16;

/** Sends the calls of one script that are made together as one, in their order. They fail together too. */
export class GatheredCalls<Given, Reply> {
  readonly #send: (givens: Given[], texts: string[]) => Promise<Reply[]>;
  #calls: Call<Given, Reply>[] = [];
  #length = 0;

  constructor(send: (givens: Given[], texts: string[]) => Promise<Reply[]>) {
    this.#send = send;
  }

  add(given: Given, text: string): Promise<Reply> {
    return new Promise((resolve, reject) => {
      if (this.#calls.push({ given, text, resolve, reject }) === 1)
        process.nextTick(() => this.#flush());
      this.#length += text.length;
      if (this.#calls.length >= MAX_CALLS || this.#length >= MAX_LENGTH) this.#flush();
    });
  }

  #flush(): void {
    const calls = this.#calls;
    [this.#calls, this.#length] = [[], 0];
    if (calls.length === 0) return;
    this.#send(
      calls.map(({ given }) => given),
      calls.map(({ text }) => text),
    ).then(
      (replies) => {
        for (const [i, { resolve }] of calls.entries()) resolve(replies[i] as Reply);
      },
      (error) => {
        for (const { reject } of calls) reject(error);
      },
    );
  }
}
