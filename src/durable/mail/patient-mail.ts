import { ClosedError, codeOf } from '../../base/errors.js';
import { PassingSet } from '../../base/passing-set.js';
import type { KeyChange, Post, Reply } from '../../engine/runs/key-changes.js';
import { newTag } from '../handler/address.js';
import type { DirectMail, Mail } from './mail.js';

interface Request {
  make(mail: DirectMail): Promise<unknown>;
  resolve(answer: never): void;
  reject(error: unknown): void;
}

/**
 * Mail that outlasts the process at its other end. What that has not answered goes again, in order, to
 * the next one. Each change has an id, so none is made twice.
 */
export class PatientMail implements Mail {
  /** Is called when there is something to send, and nowhere to send it. */
  onStranded = () => {};
  readonly #unanswered = new PassingSet<Request>();
  #mail: DirectMail | undefined;
  /** The other end is this process, so nothing will ever be sent again. */
  #own: DirectMail | undefined;
  #isClosed = false;

  get hasUnanswered(): boolean {
    return this.#unanswered.size > 0;
  }

  /** @param mail With none, requests wait. */
  use(mail: DirectMail | undefined, isOwn = false): void {
    this.#mail = mail;
    this.#own = isOwn ? mail : undefined;
    if (mail) for (const request of this.#unanswered) this.#make(request, mail);
  }

  send(change: KeyChange): Promise<string | undefined> {
    return this.#own?.send(change) ?? this.#once(change, (mail, sent) => mail.send(sent));
  }

  call(post: Post): Promise<Reply> {
    return this.#own?.call(post) ?? this.#once(post, (mail, sent) => mail.call(sent));
  }

  waiting(job: string, key: string): Promise<string[]> {
    return this.#request((mail) => mail.waiting(job, key));
  }

  idle(): Promise<void> {
    return this.#request((mail) => mail.idle());
  }

  rejectAll(error: unknown): void {
    for (const request of this.#unanswered) request.reject(error);
    this.#unanswered.clear();
  }

  async flush(): Promise<void> {
    await this.#mail?.flush();
  }

  close(): void {
    this.#isClosed = true;
    this.use(undefined);
    this.rejectAll(new ClosedError('The looper was closed before it had an answer'));
  }

  #once<Change extends KeyChange, T>(
    change: Change,
    make: (mail: Mail, sent: Change) => Promise<T>,
  ): Promise<T> {
    if (change.id !== undefined) return this.#request((mail) => make(mail, change));
    const sent = { ...change, id: newTag() };
    return this.#request(async (mail) => {
      const answer = await make(mail, sent);
      mail.forget(sent);
      return answer;
    });
  }

  #request<T>(make: (mail: DirectMail) => Promise<T>): Promise<T> {
    if (this.#isClosed) return Promise.reject(new ClosedError('The looper is closed'));
    return new Promise<T>((resolve, reject) => {
      const request = { make, resolve, reject };
      this.#unanswered.add(request);
      if (this.#mail) this.#make(request, this.#mail);
      else this.onStranded();
    });
  }

  #make(request: Request, mail: DirectMail): void {
    request.make(mail).then(
      (answer) => this.#unanswered.delete(request) && request.resolve(answer as never),
      (error) =>
        codeOf(error) !== 'NOT_RUNNING' &&
        this.#unanswered.delete(request) &&
        request.reject(error),
    );
  }
}
