// A signature can be checked only once the whole body is here, so anyone can make the daemon hold
// one. This file bounds how much is held, and for how long.

import type { IncomingMessage } from 'node:http';
import { codeOf } from '../../../../base/errors.js';
import { Serial } from '../../../../base/serial.js';
import { type PendingTimer, runAtDeadline } from '../../../../engine/time/timers.js';
import { type Answer, refusal } from './answer.js';
import type { Unpack } from './packing.js';

export interface Body {
  readonly bytes: Buffer;
  /** What came, if `bytes` had to be unpacked from it. */
  readonly packed?: Buffer;
}

export const MAX_BODY_BYTES = 25 * 2 ** 20;
export const TOO_LARGE = refusal(413, 'its body is over the limit of 25 MB');

const MAX_HELD_BYTES = 128 * 2 ** 20;
/** A body up to this size is never refused for room. The limit on connections bounds those. */
const SMALL_BYTES = 64 * 2 ** 10;
const MAX_UPLOAD_MS = 120_000;
const PACE = { ms: 10_000, bytes: 64 * 2 ** 10 };

const TOO_SLOW = refusal(408, 'its body came too slowly');
const NO_ROOM = refusal(503, 'too many large bodies are coming in at once');
const DAMAGED = refusal(400, 'its body is not packed as its Content-Encoding says');
const TOO_LARGE_UNPACKED = refusal(413, 'its body unpacks to over the limit of 25 MB');
const CUT_OFF = refusal(400, 'its connection ended before its body did');

interface Room {
  onGrowth(): void;
  /** Bodies are unpacked one at a time, since a few kilobytes can unpack to the whole limit. */
  inTurn(work: () => Promise<void>): void;
}

/** One body on its way in. Chunks are copied, since a great many tiny ones would cost far more. */
class Upload {
  readonly result: Promise<Body | Answer>;
  isOver = false;
  readonly #declared: number;
  #buffer = Buffer.alloc(0);
  #length = 0;
  #unpackedLength = 0;
  #pace: PendingTimer | undefined;
  #finish = (_result: Body | Answer) => {};

  constructor(request: IncomingMessage, unpack: Unpack | undefined, { onGrowth, inTurn }: Room) {
    this.#declared = Number(request.headers['content-length'] ?? MAX_BODY_BYTES);
    const deadline = runAtDeadline(MAX_UPLOAD_MS, () => this.refuse(TOO_SLOW));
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
      .on('end', () => {
        this.#pace?.cancel();
        if (unpack && this.#length > 0) inTurn(() => this.#unpack(unpack, onGrowth));
        else this.#finish({ bytes: this.#received() });
      })
      .on('close', () => request.readableEnded || this.refuse(CUT_OFF));
  }

  get heldBytes(): number {
    return this.#buffer.length + this.#unpackedLength;
  }

  refuse(answer: Answer): void {
    if (this.isOver) return;
    this.#finish(answer);
    this.release();
  }

  release(): void {
    this.#buffer = Buffer.alloc(0);
    this.#unpackedLength = 0;
  }

  #received(): Buffer {
    return this.#buffer.subarray(0, this.#length);
  }

  async #unpack(unpack: Unpack, onGrowth: () => void): Promise<void> {
    if (this.isOver) return;
    const packed = this.#received();
    try {
      const bytes = await unpack(packed, { maxOutputLength: MAX_BODY_BYTES });
      if (this.isOver) return;
      this.#unpackedLength = bytes.length;
      if (this.heldBytes > SMALL_BYTES) onGrowth();
      this.#finish({ bytes, packed });
    } catch (error) {
      this.refuse(codeOf(error) === 'ERR_BUFFER_TOO_LARGE' ? TOO_LARGE_UNPACKED : DAMAGED);
    }
  }

  #expectProgress(): void {
    const expected = this.#length + PACE.bytes;
    this.#pace = runAtDeadline(PACE.ms, () =>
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
  readonly #unpacking = new Serial();
  readonly #room: Room = {
    onGrowth: () => this.#makeRoom(),
    inTurn: (work) => void this.#unpacking.run(work),
  };

  /** A body counts as held until `use` is done with it. `refuse` hears why one was not read whole. */
  async read(
    request: IncomingMessage,
    unpack: Unpack | undefined,
    use: (body: Body) => Promise<Answer>,
    refuse: (answer: Answer) => Answer,
  ): Promise<Answer> {
    const upload = new Upload(request, unpack, this.#room);
    this.#uploads.add(upload);
    try {
      const result = await upload.result;
      return 'bytes' in result ? await use(result) : refuse(result);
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
