import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, messageOf } from '../../base/errors.js';
import type { Notice, SubscribeOptions } from '../../daemon/index.js';
import type { LiveMessage } from '../api.js';
import type { DaemonLink } from './daemon-link.js';

const RECONNECT_MS = 500;
const GATHER_MS = 100;

/**
 * Keeps one page up to date, through the daemon's restarts, until the signal aborts. It reads the
 * daemon's notices only as fast as the page takes its messages.
 */
export async function* liveMessages(
  daemon: DaemonLink,
  { job, run }: SubscribeOptions,
  isReadOnly: boolean,
  signal: AbortSignal,
): AsyncGenerator<LiveMessage> {
  while (!signal.aborted) {
    try {
      const subscription = await daemon.read((client) => client.subscribe({ job, run }));
      const close = () => subscription.close();
      signal.addEventListener('abort', close);
      try {
        const { hasFleet } = subscription.start;
        yield { type: 'up', isReadOnly, hasFleet };
        if (!signal.aborted) yield* gathered(subscription);
      } finally {
        signal.removeEventListener('abort', close);
        close();
      }
    } catch (error) {
      const reason = codeOf(error) === 'NOT_RUNNING' && daemon.hasConfig ? '' : messageOf(error);
      yield { type: 'down', reason };
      await sleep(RECONNECT_MS);
    }
  }
}

/** Makes one message of a burst of notices. */
async function* gathered(notices: AsyncIterable<Notice>): AsyncGenerator<LiveMessage> {
  const iterator = notices[Symbol.asyncIterator]();
  let pending = iterator.next();
  for (;;) {
    let next: IteratorResult<Notice> | undefined = await pending;
    const enough = sleep(GATHER_MS, undefined);
    while (next) {
      if (next.done) return;
      pending = iterator.next();
      pending.catch(() => {}); // It is awaited again, but not before the page has had its messages.
      next = await Promise.race([enough, pending]);
    }
    yield { type: 'changed' };
  }
}
