import { CancelledError, ClosedError, codeOf, LoopdError } from '../../base/errors.js';
import { PassingSet } from '../../base/passing-set.js';
import type { KeyChange, Post, Reply } from '../../engine/runs/key-changes.js';
import { type WaitOptions, watchLimits } from '../../looper/time/deadline.js';
import { type Courier, removalOf } from '../handler/address.js';
import type { Mail } from '../mail/mail.js';
import { decodeError } from '../values/stored-errors.js';
import { decodeValue } from '../values/stored-values.js';

interface Handle {
  readonly id: string;
  cancel(): Promise<void>;
}

/** What one looper's references ask for, from the asking to the answer. */
export class Outbox implements Courier<Promise<void>, Promise<Handle>> {
  readonly #mail: Mail;
  /** For each call that is waiting, the function that gives it up. */
  readonly #calls = new PassingSet<(error: Error) => void>();
  #unanswered = 0;
  #onAnswered = () => {};
  #isClosed = false;

  constructor(mail: Mail) {
    this.#mail = mail;
  }

  async send(make: () => KeyChange): Promise<void> {
    this.#checkOpen();
    await this.#tracked(this.#mail.send(make()));
  }

  async sendWithHandle(make: () => Post): Promise<Handle> {
    this.#checkOpen();
    const post = make();
    const removal = removalOf(post);
    const id = (await this.#tracked(this.#mail.send(post))) ?? '';
    return { id, cancel: () => this.send(() => removal) };
  }

  /** @param errors The `static errors` of its class. */
  async call(make: () => Post, limits: WaitOptions | undefined, errors: unknown): Promise<unknown> {
    this.#checkOpen();
    const post = make();
    const what = `${post.job}.${post.method}`;
    const { state, reason, answer } = await new Promise<Reply>((resolve, reject) => {
      const giveUp = (error: Error) => {
        if (!this.#calls.delete(giveUp)) return;
        stopWatching?.();
        this.#tracked(this.#mail.send(removalOf(post))).catch(() => {});
        reject(error);
      };
      const stopWatching = limits && watchLimits(`The call to ${what}`, limits, giveUp);
      const settle =
        <T>(how: (value: T) => void) =>
        (value: T) => {
          this.#calls.delete(giveUp);
          stopWatching?.();
          how(value);
        };
      this.#calls.add(giveUp);
      this.#tracked(this.#mail.call(post)).then(settle(resolve), settle(reject));
    });
    if (state === 'succeeded') return answer === undefined ? answer : decodeValue(answer);
    if (answer !== undefined) throw decodeError(answer, errors);
    if (state === 'failed') throw new LoopdError('FAILED', `The call to ${what} failed: ${reason}`);
    throw new CancelledError(`The call to ${what} was called off: ${reason}`);
  }

  async waiting(job: string, key: string): Promise<string[]> {
    this.#checkOpen();
    return this.#tracked(this.#mail.waiting(job, key));
  }

  async idle(): Promise<void> {
    this.#checkOpen();
    await this.#mail.idle();
  }

  /** Takes nothing more, and resolves when all that it has taken is answered. */
  close(): Promise<void> {
    this.#isClosed = true;
    return new Promise((resolve) => {
      this.#onAnswered = resolve;
      if (this.#unanswered === 0) resolve();
    });
  }

  giveUpCalls(): void {
    for (const giveUp of this.#calls)
      giveUp(new ClosedError('The looper was closed before the call had ended'));
  }

  #checkOpen(): void {
    if (this.#isClosed) throw new ClosedError('The looper is closed');
  }

  async #tracked<T>(request: Promise<T>): Promise<T> {
    this.#unanswered++;
    try {
      return await request;
    } catch (error) {
      throw this.#isClosed && codeOf(error) === 'NOT_RUNNING'
        ? new ClosedError('The looper is closed', { cause: error })
        : error;
    } finally {
      if (--this.#unanswered === 0) this.#onAnswered();
    }
  }
}
