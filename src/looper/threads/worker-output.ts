// Carries what a worker prints to the thread that started it.
//
// Node's own streams send a chunk only once the one before it has been acknowledged, which a thread
// that never yields cannot hear. So each write goes over the link at once, where it stays readable
// whatever becomes of the thread. `unread` is a shared cell with the cost of what has been sent and
// not yet passed on. It keeps a flood of output from filling memory.

import { Buffer } from 'node:buffer';
import { printingCall } from '../runtime/printing-call.js';
import { runtime } from '../runtime/thread-runtime.js';
import type { Outbox } from '../transport/outbox.js';
import type { StreamName } from '../transport/protocol.js';

type Chunk = string | Uint8Array;

export type OutputSink = (stream: StreamName, chunk: Chunk, call?: number) => void;

const MOST_UNREAD = 2 ** 22;
const COST_OF_A_WRITE = 100;
/** A reader that takes nothing for this long may be waiting for the worker itself. */
const LONGEST_BLOCK_MS = 100;

const costOf = (chunk: Chunk) => Math.min(chunk.length, MOST_UNREAD) + COST_OF_A_WRITE;

/** The worker's side. */
export function sendOutput(outbox: Outbox, unread: Int32Array): void {
  let isExiting = false;
  /** The writes that wait for room. Their streams keep what is printed meanwhile. */
  const held: (() => void)[] = [];
  const release = () => {
    for (const done of held.splice(0)) done();
  };
  const releaseOnceRead = async () => {
    for (let cost = Atomics.load(unread, 0); cost > MOST_UNREAD; cost = Atomics.load(unread, 0))
      await Atomics.waitAsync(unread, 0, cost).value;
    release();
  };
  process.on('exit', () => {
    isExiting = true;
    release();
  });

  for (const name of ['stdout', 'stderr'] as const) {
    process[name]._writev = (writes, done) => {
      for (const { chunk, encoding } of writes) {
        if (chunk.length === 0) continue;
        const sent = toChunk(chunk, encoding);
        Atomics.add(unread, 0, costOf(sent));
        outbox.notify('printed', name, sent, printingCall());
      }
      if (isExiting || blockUntilRead(unread)) done();
      else if (held.push(done) === 1) void releaseOnceRead();
    };
  }
}

function toChunk(written: Chunk, encoding: BufferEncoding): Chunk {
  if (typeof written === 'string' && encoding === 'utf8') return written;
  // A copy, since a view may take all of its buffer along.
  return new Uint8Array(typeof written === 'string' ? Buffer.from(written, encoding) : written);
}

/** Returns false if there is still no room. */
function blockUntilRead(unread: Int32Array): boolean {
  for (let cost = Atomics.load(unread, 0); cost > MOST_UNREAD; cost = Atomics.load(unread, 0))
    if (Atomics.wait(unread, 0, cost, LONGEST_BLOCK_MS) === 'timed-out') return false;
  return true;
}

/** The other side. Returns what takes the chunks, for `sink` or else for this thread's streams. */
export function receiveOutput(unread: Int32Array, sink: OutputSink | undefined): OutputSink {
  const received: Parameters<OutputSink>[] = [];
  const passOn: OutputSink = (stream, chunk, call) => {
    let cost = costOf(chunk);
    const free = () => {
      if (Atomics.sub(unread, 0, cost) > MOST_UNREAD) Atomics.notify(unread, 0);
      cost = 0;
    };
    if (sink) sink(stream, chunk, call);
    // A test's stand-in for `write` may return nothing, and never call back.
    if (sink || process[stream].write(chunk, free) !== false) free();
  };
  const passAllOn = () => {
    runtime.release();
    for (const printed of received.splice(0)) passOn(...printed);
  };
  return (...printed) => {
    if (received.push(printed) > 1) return;
    // Later, because a link can be read in the middle of a post.
    runtime.hold();
    queueMicrotask(passAllOn);
  };
}
