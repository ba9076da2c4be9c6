// A process that outlives its run still holds the run's pipes. If their only reader were the daemon,
// its first write after the daemon has gone would kill it with SIGPIPE.

import { spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { withCoveredDescriptors } from '../../../engine/store/private-descriptors.js';
import { findProgram } from '../../../linux/index.js';

const stillRead = new Set<Socket>();

/** Hands an open stream to a `cat` of its own, which ends when the last writer does. */
export function discardOutput(stream: Socket): void {
  const cat = findProgram('cat', `/bin:/usr/bin:${process.env.PATH}`, '/');
  if (!cat || stream.destroyed) return;
  try {
    const reader = withCoveredDescriptors([stream, 'ignore', 'ignore'], (stdio) =>
      spawn(cat, { stdio, cwd: '/', env: {}, detached: true }),
    );
    reader.on('error', () => {}).unref();
    // Node pauses a stream that it gives to a child, even to one that did not start.
    if (reader.pid === undefined) stream.resume();
    else stream.destroy();
  } catch {
    // With no process or descriptor to spare, the daemon goes on reading.
  }
}

/** Leaves the stream to be read, and so logged, for as long as this process lives. */
export function discardOutputAtExit(stream: Socket): void {
  if (stream.destroyed) return;
  if (stillRead.size === 0) process.on('exit', discardAll);
  stillRead.add(stream);
  stream.once('close', () => {
    stillRead.delete(stream);
    if (stillRead.size === 0) process.off('exit', discardAll);
  });
}

function discardAll(): void {
  for (const stream of stillRead) discardOutput(stream);
}
