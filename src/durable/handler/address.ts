import { randomBytes } from 'node:crypto';
import { invalid } from '../../base/argument-checks.js';
import { wallNow } from '../../base/clock.js';
import { InvalidArgumentError } from '../../base/errors.js';
import type { Erasure, KeyChange, Post, Removal } from '../../engine/runs/key-changes.js';
import { checkDue, checkKey } from '../../engine/runs/key-checks.js';
import { encodeValue } from '../values/stored-values.js';

export type MethodKey = string | ((...args: never[]) => unknown);

export type Posting = Pick<Post, 'id' | 'due' | 'repeat' | 'replace'>;

/** A durable handler, as far as a sender knows it. */
export interface Addressee {
  /** The stored name. */
  readonly name: string;
  /** Absent if only the process that runs it can tell. */
  readonly methods?: readonly string[] | undefined;
}

/** Takes changes to where they are made. Making one can throw, which it passes on in its own way. */
export interface Courier<Done, Handle> {
  send(make: () => KeyChange): Done;
  sendWithHandle(make: () => Post): Handle;
}

const tags = { prefix: '', serial: 0 };

export function newTag(): string {
  tags.prefix ||= randomBytes(9).toString('base64url');
  return tags.prefix + (tags.serial++).toString(36);
}

/** What calls a post off. */
export function removalOf({ job, key, method, tag }: Post): Removal {
  return { kind: 'remove', job, key, method, tag };
}

/** One instance of a durable handler. It checks what is asked of that, and makes a change of it. */
export class Address<Done, Handle> {
  readonly key: string;
  readonly #to: Addressee;
  readonly #courier: Courier<Done, Handle>;

  constructor(to: Addressee, key: string, courier: Courier<Done, Handle>) {
    this.key = checkKey(key);
    this.#to = to;
    this.#courier = courier;
  }

  post(method: MethodKey, args: readonly unknown[]): Done {
    return this.#courier.send(() => this.newPost('post', method, args));
  }

  schedule(read: () => Posting, method: MethodKey, args: readonly unknown[]): Handle {
    return this.#courier.sendWithHandle(() => {
      const posting = read();
      const { due, repeat } = posting;
      if (due) checkDue(due, wallNow());
      if (repeat && 'period' in repeat) checkDue({ delay: repeat.period }, wallNow());
      // So the handle of a post that is sent twice calls off the one event that it made.
      const tag = posting.id === undefined ? newTag() : `=${posting.id}`;
      return Object.assign(this.newPost('post', method, args, tag), posting);
    });
  }

  remove(method: MethodKey | undefined): Done {
    return this.#courier.send(() => {
      const name = method === undefined ? method : this.nameOf(method, true);
      return { kind: 'remove', job: this.#to.name, key: this.key, method: name };
    });
  }

  erase(): Done {
    return this.#courier.send(
      (): Erasure => ({ kind: 'erase', job: this.#to.name, key: this.key }),
    );
  }

  newPost(type: 'post' | 'call', given: MethodKey, args: readonly unknown[], tag?: string): Post {
    const [job, method] = [this.#to.name, this.nameOf(given)];
    const payload = encodeValue(args, 'args', `${job}.${method}`);
    return { kind: 'post', job, key: this.key, type, method, payload, tag };
  }

  /** @param mayBeGone Events can be waiting for a method that the class no longer has. */
  nameOf(method: MethodKey, mayBeGone = false): string {
    const name = typeof method === 'function' ? method.name : method;
    if (typeof name !== 'string') throw invalid('the method', 'a name or a function', method);
    const { methods } = this.#to;
    if (name !== '' && (!methods || methods.includes(name) || (mayBeGone && name === method)))
      return name;
    throw noSuchMethod(this.#to, name);
  }
}

export function noSuchMethod({ name, methods = [] }: Addressee, method: string): Error {
  const known = methods.length > 0 ? `. Its methods are: ${methods.join(', ')}` : '';
  return new InvalidArgumentError(`${name} has no method ${JSON.stringify(method)}${known}`);
}
