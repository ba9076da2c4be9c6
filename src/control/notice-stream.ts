import type { Socket } from 'node:net';
import { LoopdError } from '../base/errors.js';
import { LineSplitter } from '../base/text/line-splitter.js';
import type { Notice, SubscribeOptions, SubscriptionStart } from './protocol/notices.js';

/**
 * The notices of one subscription, for one `for await` loop. They are read from the daemon only as fast
 * as the loop takes them. The loop ends at `close`, and throws NOT_RUNNING if the daemon stops.
 *
 * @example
 * using notices = await client.subscribe({ job: 'report' });
 * for await (const notice of notices) if (notice.type === 'run') console.log(notice.run.state);
 */
export class NoticeStream implements AsyncIterable<Notice>, Disposable {
  readonly start: SubscriptionStart;
  readonly #notices: AsyncGenerator<Notice>;
  readonly #close: () => void;

  private constructor(
    start: SubscriptionStart,
    notices: AsyncGenerator<Notice>,
    close: () => void,
  ) {
    this.start = start;
    this.#notices = notices;
    this.#close = close;
  }

  /** @internal */
  static async open(socket: Socket, options: SubscribeOptions): Promise<NoticeStream> {
    const closed = new AbortController();
    socket.on('error', () => {}).write(`${JSON.stringify({ command: 'subscribe', ...options })}\n`);
    const notices = readNotices(socket, closed.signal);
    const { value: start } = await notices.next();
    return new NoticeStream(start, notices, () => {
      closed.abort();
      socket.destroy();
    });
  }

  [Symbol.asyncIterator](): AsyncIterator<Notice> {
    return this.#notices;
  }

  close(): void {
    this.#close();
  }

  [Symbol.dispose](): void {
    this.close();
  }
}

async function* readNotices(socket: Socket, closed: AbortSignal): AsyncGenerator<Notice> {
  const lines: string[] = [];
  const splitter = new LineSplitter(Infinity, (line) => lines.push(line.toString()));
  const chunks = socket[Symbol.asyncIterator]();
  try {
    for (;;) {
      const { done, value } = await chunks.next().catch(() => ({ done: true, value: undefined }));
      if (closed.aborted) return;
      if (done) throw new LoopdError('NOT_RUNNING', 'The daemon has stopped');
      splitter.push(value);
      for (const line of lines.splice(0)) {
        const { notice, error } = JSON.parse(line);
        if (error) throw new LoopdError(error.code, error.message);
        if (!closed.aborted) yield notice;
      }
    }
  } finally {
    socket.destroy();
  }
}
