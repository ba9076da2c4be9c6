import { invalid } from '../base/argument-checks.js';
import type { Requests } from './protocol/protocol.js';
import type { Caller, Notify } from './socket/caller.js';

/** A function for each request. Its fields are as the client sent them, and have yet to be checked. */
export type Handlers = {
  [K in keyof Requests]: (
    params: Requests[K][0],
    caller: Caller,
    notify: Notify,
  ) => Promise<Requests[K][1]>;
};

export function text(what: string, value: unknown): string {
  if (typeof value === 'string') return value;
  throw invalid(what, 'text', value);
}
