// Turns a signal's slots into one function that calls them all.
//
// Up to three slots each get a call site and a constant of their own, which lets V8 inline them and
// pass the arguments on without making an array. More are called in a loop.
// Invariant: a chain never changes. One that is running skips slots that have been disconnected
// since, and does not know of new ones.

import { watchResult } from './callbacks.js';

export type Callback = (...args: unknown[]) => unknown;

export interface Slot {
  readonly call: Callback;
  connected: boolean;
}

const NO_SLOT: Slot = { call: () => {}, connected: false };

function check(result: unknown): void {
  if (result !== undefined) watchResult(result, 'a slot');
}

export function chainOf(slots: readonly Slot[]): Callback {
  if (slots.length > 3) {
    return (...args) => {
      for (let i = 0; i < slots.length; i++) {
        const { call, connected } = slots[i] as Slot;
        if (connected) check(call(...args));
      }
    };
  }
  const [first = NO_SLOT, second = NO_SLOT, third = NO_SLOT] = slots;
  const [callFirst, callSecond, callThird] = [first.call, second.call, third.call];
  return (...args) => {
    if (first.connected) check(callFirst(...args));
    if (second.connected) check(callSecond(...args));
    if (third.connected) check(callThird(...args));
  };
}
