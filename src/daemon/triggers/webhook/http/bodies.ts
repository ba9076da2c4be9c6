// A signature can be checked only once the whole body is here, so anyone can make the daemon hold
// one. This file bounds how much is held, and for how long.

import type { IncomingMessage } from 'node:http';
import { type PendingTimer, runAfter } from '../../../time/timers.js';
import { type Answer, refusal } from './answer.js';
import { senderDeadline } from './deadline.js';

export const MAX_BODY_BYTES = 25 * 2 ** 20;
export const TOO_LARGE = refusal(413, 'its body is over the limit of 25 MB');

const MAX_HELD_BYTES = 128 * 2 ** 20;
/** A body up to this size is never refused for room. The limit on connections bounds those. */
const SMALL_BYTES = 64 * 2 ** 10;
const MAX_UPLOAD_MS = 120_000;
const PACE = { ms: 10_000, bytes: 64 * 2 ** 10 };

const TOO_SLOW = refusal(408, 'its body came too slowly');
const NO_ROOM = refusal(503, 'too many large bodies are coming in at once');
const CUT_OFF = refusal(400, 'its connection ended before its body did');

/** One body on its way in. Chunks are copied, since a great many tiny ones would cost far more. */
class Upload {
  readonly result: Promise<Buffer | Answer>;
  isOver = false;
  readonly #declared: number;
  #buffer = Buffer.alloc(0);
  #length = 0;
  #pace: PendingTimer | undefined;
  #finish = (_result: Buffer | Answer) => {};

  constructor(request: IncomingMessage, onGrowth: () => void) {
    this.#declared = Number(request.headers['content-length'] ?? MAX_BODY_BYTES);
    const deadline = runAfter(MAX_UPLOAD_MS, () => this.refuse(TOO_SLOW));
    this.#expectProgress();
    this.result = new Promise((resolve) => {
      this.#finish = (result) => {
        this.isOver = true;
        deadline.cancel();
        this.#pace?.cancel();
        resolve(result);
      };
    });
    request
      .on('data', (chunk: Buffer) => this.#add(chunk, onGrowth))
      .on('end', () => this.#finish(this.#buffer.subarray(0, this.#length)))
      .on('close', () => this.refuse(CUT_OFF));
  }

  get heldBytes(): number {
    return this.#buffer.length;
  }

  refuse(answer: Answer): void {
    if (this.isOver) return;
    this.#finish(answer);
    this.release();
  }

  release(): void {
    this.#buffer = Buffer.alloc(0);
  }

  #expectProgress(): void {
    const expected = this.#length + PACE.bytes;
    this.#pace = senderDeadline(PACE.ms, () =>
      this.#length < expected ? this.refuse(TOO_SLOW) : this.#expectProgress(),
    );
  }

  #add(chunk: Buffer, onGrowth: () => void): void {
    const length = this.#length + chunk.length;
    if (length > MAX_BODY_BYTES) this.refuse(TOO_LARGE);
    if (this.isOver) return;
    const mustGrow = length > this.#buffer.length;
    if (mustGrow) {
      const larger = Buffer.allocUnsafeSlow(Math.min(2 * length, this.#declared));
      this.#buffer.copy(larger, 0, 0, this.#length);
      this.#buffer = larger;
    }
    this.#length += chunk.copy(this.#buffer, this.#length);
    if (mustGrow && this.heldBytes > SMALL_BYTES) onGrowth();
  }
}

/** The bodies that are in memory. */
export class Bodies {
  /** The oldest first. */
  readonly #uploads = new Set<Upload>();

  /** A body counts as held until `use` is done with it. `refuse` hears why one was not read whole. */
  async read(
    request: IncomingMessage,
    use: (body: Buffer) => Promise<Answer>,
    refuse: (answer: Answer) => Answer,
  ): Promise<Answer> {
    const upload = new Upload(request, () => this.#makeRoom());
    this.#uploads.add(upload);
    try {
      const result = await upload.result;
      return Buffer.isBuffer(result) ? await use(result) : refuse(result);
    } finally {
      upload.release();
      this.#uploads.delete(upload);
    }
  }

  refuseUnfinished(answer: Answer): void {
    for (const upload of this.#uploads) upload.refuse(answer);
  }

  /** The oldest give way, so that senders who stall cannot keep out one who does not. */
  #makeRoom(): void {
    const large = [...this.#uploads].filter(({ heldBytes }) => heldBytes > SMALL_BYTES);
    let held = large.reduce((sum, { heldBytes }) => sum + heldBytes, 0);
    for (const upload of large.filter(({ isOver }) => !isOver)) {
      if (held <= MAX_HELD_BYTES) return;
      held -= upload.heldBytes;
      upload.refuse(NO_ROOM);
    }
  }
}
