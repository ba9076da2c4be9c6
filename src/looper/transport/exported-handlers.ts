import { types } from 'node:util';
import type { Mailbox } from '../queue/mailbox.js';
import { methodNames } from '../queue/method.js';
import { SharedHandlerState } from '../queue/shared-handler-state.js';
import { runtime } from '../runtime/thread-runtime.js';
import { REVISION } from '../wire/counters.js';
import type { Address } from './protocol.js';

const exported = new Map<number, Mailbox>();
const addresses = new WeakMap<Mailbox, Address>();
let lastExportId = 0;

/** The handler that other threads reach on this one by `id`, unless it has closed. */
export function exportedMailbox(id: number): Mailbox | undefined {
  return exported.get(id);
}

/**
 * Makes a handler reachable from other threads until it closes. Spawned handlers come with a
 * positive id from the thread that asked for them; the others get a negative one here.
 */
export function exportMailbox(mailbox: Mailbox, id = --lastExportId, cells?: Int32Array): Address {
  const known = addresses.get(mailbox);
  const methods = known?.methods ?? methodNames(mailbox.handler);
  if (known && id < 0) return known;
  mailbox.methods.assignRows(methods);
  const state = cells
    ? new SharedHandlerState(cells)
    : (mailbox.backlog.sharedState ?? SharedHandlerState.withRows(methods.length + 1));
  if (state !== mailbox.backlog.sharedState) mailbox.backlog.publish(state);
  if (mailbox.closed) state.close();
  exported.set(id, mailbox);
  void mailbox.whenClosed.then(() => exported.delete(id));
  const { name, capacityWords } = runtime.identity;
  const memory = mailbox.backlog.dispatcher.activity.cells.buffer;
  const address = {
    thread: name,
    id,
    className: mailbox.className,
    methods,
    board: state.cells,
    capacity: { events: mailbox.backlog.dispatcher.capacity, words: capacityWords },
    revision: REVISION,
    activity: types.isSharedArrayBuffer(memory) ? memory : undefined,
    concurrency: mailbox.concurrency,
  };
  addresses.set(mailbox, address);
  return address;
}
