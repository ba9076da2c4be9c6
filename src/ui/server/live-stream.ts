import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, messageOf } from '../../base/errors.js';
import type { Notice, SubscribeOptions } from '../../daemon/index.js';
import type { LiveMessage, OutputLine } from '../api.js';
import type { DaemonLink } from './daemon-link.js';
import { loggedOutput } from './logged-output.js';

const RECONNECT_MS = 500;
const GATHER_MS = 100;
const MAX_LINES = 5000;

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
      const subscription = await daemon.read((client) =>
        client.subscribe({ job, run, output: run !== undefined }),
      );
      const close = () => subscription.close();
      signal.addEventListener('abort', close);
      try {
        const { time, logFile, hasFleet } = subscription.start;
        yield { type: 'up', isReadOnly, hasFleet };
        if (run !== undefined) {
          // The log has all up to that time once it has passed, and notices bring the rest.
          await sleep(2);
          const lines = await loggedOutput(logFile, run, { last: MAX_LINES, until: time });
          yield { type: 'output', lines, isFirst: true };
        }
        if (!signal.aborted) yield* gathered(subscription, time);
      } finally {
        signal.removeEventListener('abort', close);
        close();
      }
    } catch (error) {
      const reason = codeOf(error) === 'NOT_RUNNING' ? '' : messageOf(error);
      yield { type: 'down', reason };
      await sleep(RECONNECT_MS);
    }
  }
}

/** Makes one message of a burst of notices. It ends if output was missed, which calls for a new start. */
async function* gathered(
  notices: AsyncIterable<Notice>,
  startTime: number,
): AsyncGenerator<LiveMessage> {
  const iterator = notices[Symbol.asyncIterator]();
  let pending = iterator.next();
  for (;;) {
    let next: IteratorResult<Notice> | undefined = await pending;
    const enough = sleep(GATHER_MS, undefined);
    const lines: OutputLine[] = [];
    let hasChanged = false;
    while (next && lines.length < MAX_LINES) {
      if (next.done || next.value.type === 'missed') return;
      const notice = next.value;
      if (notice.type !== 'output') hasChanged = true;
      else if (notice.time > startTime) lines.push({ stream: notice.stream, text: notice.text });
      pending = iterator.next();
      pending.catch(() => {}); // It is awaited again, but not before the page has had its messages.
      next = await Promise.race([enough, pending]);
    }
    if (lines.length > 0) yield { type: 'output', lines, isFirst: false };
    if (hasChanged) yield { type: 'changed' };
  }
}
