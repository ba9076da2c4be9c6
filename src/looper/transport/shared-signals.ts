// Lets an AbortSignal be an argument. The other thread gets a signal of its own, which aborts when
// this one does.

import { inspect } from 'node:util';
import { runtime } from '../runtime/thread-runtime.js';
import { defineShareable } from '../wire/cloned-message.js';
import type { Outbox } from './outbox.js';
import type { SignalNotices } from './protocol.js';

/** A signal of this thread, and the threads that follow it. */
interface Source {
  readonly id: string;
  readonly followers: Set<Outbox>;
}

/** A signal that follows what another thread says. */
export interface Mirror {
  readonly controller: AbortController;
  /** Set when the news has been read, which is a moment before the listeners hear it. */
  aborted?: { readonly reason: unknown };
  told?: boolean;
}

type Description = { readonly id: string } | { readonly reason: unknown };

const sources = new WeakMap<AbortSignal, Source>();
const mirrors = new Map<string, Mirror>();
let lastId = 0;

const collected = new FinalizationRegistry<Source>(({ id, followers }) => {
  for (const outbox of followers) outbox.notify('forgetSignal', id);
});

function sourceFor(signal: AbortSignal): Source {
  const known = sources.get(signal);
  if (known) return known;
  const source: Source = { id: `${runtime.identity.name}#${++lastId}`, followers: new Set() };
  sources.set(signal, source);
  collected.register(signal, source);
  signal.addEventListener('abort', tellFollowers, { once: true });
  return source;
}

function tellFollowers(this: AbortSignal): void {
  const { id, followers } = sourceFor(this);
  for (const outbox of followers) {
    try {
      outbox.notify('abort', id, this.reason);
    } catch {
      outbox.notify('abort', id, inspect(this.reason, { depth: 1 })); // It cannot be copied.
    }
  }
  followers.clear();
}

export function newMirror(): Mirror {
  const mirror: Mirror = { controller: new AbortController() };
  const { signal } = mirror.controller;
  // A method that loops without yielding hears nothing, unless looking reads the news.
  const current = (name: 'aborted' | 'reason') => () => {
    if (!mirror.aborted) runtime.readLinksNow();
    abortOnce(mirror);
    return Reflect.get(AbortSignal.prototype, name, signal);
  };
  const throwIfAborted = () => {
    if (signal.aborted) throw signal.reason;
  };
  Object.defineProperties(signal, {
    aborted: { get: current('aborted') },
    reason: { get: current('reason') },
    throwIfAborted: { value: throwIfAborted },
  });
  return mirror;
}

/** Aborting looks at the signal too. */
function abortOnce(mirror: Mirror): void {
  if (!mirror.aborted || mirror.told) return;
  mirror.told = true;
  mirror.controller.abort(mirror.aborted.reason);
}

export function abortMirror(mirror: Mirror, reason: unknown): void {
  mirror.aborted ??= { reason };
  // Frames can be read in the middle of a post, where no listener may run.
  queueMicrotask(() => abortOnce(mirror));
}

export const signalNotices: SignalNotices = {
  abort(id, reason) {
    const mirror = mirrors.get(id);
    if (!mirror) return;
    mirrors.delete(id);
    abortMirror(mirror, reason);
  },
  forgetSignal: (id) => mirrors.delete(id),
};

/** The signals of a thread that has ended will never abort. */
export function forgetSignalsOf(thread: string): void {
  for (const id of mirrors.keys()) if (id.startsWith(`${thread}#`)) mirrors.delete(id);
}

defineShareable<AbortSignal, Description>({
  kind: 'AbortSignal',
  matches: (value) => value instanceof AbortSignal,
  describe(signal, recipient) {
    if (signal.aborted) return { reason: signal.reason };
    const { id, followers } = sourceFor(signal);
    const { outbox } = recipient as { outbox: Outbox };
    if (!followers.has(outbox)) {
      for (const each of followers) if (each.failure) followers.delete(each);
      followers.add(outbox);
    }
    return { id };
  },
  revive(description) {
    if ('reason' in description) return AbortSignal.abort(description.reason);
    const mirror = mirrors.get(description.id) ?? newMirror();
    mirrors.set(description.id, mirror);
    return mirror.controller.signal;
  },
});
