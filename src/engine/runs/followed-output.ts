import { type PendingTimer, runAfter } from '../time/timers.js';
import type { Run, RunEvent } from './run.js';

export type StreamName = 'stdout' | 'stderr';

/** @param most The job's limit on the output of one attempt, in bytes. */
export type OutputListener = (stream: StreamName, chunk: Buffer, most: number) => void;

/** Bytes that a run has printed, in base64. `cut` stands for the rest of an attempt's. */
export type OutputPiece = [stream: StreamName | 'cut', bytes: string];

/** Where the pieces of a run wait for their reader. They go a minute after they were last touched. */
export interface OutputShelf {
  /** It never throws. What cannot be kept is lost. */
  add(run: Run, piece: OutputPiece): void;
  read(run: Run, from: number): Promise<OutputPiece[]>;
}

export const KEPT_MS = 60_000;
export const PIECES_PER_READ = 64;
/** About what a piece costs beyond its bytes. */
const PIECE_OVERHEAD = 16;

/** The output of the runs whose poster is reading it. That of a run in Redis may come from any machine. */
export class FollowedOutput implements OutputShelf {
  inFleet: OutputShelf | undefined;
  readonly #kept = new Map<string, { pieces: OutputPiece[]; expiry: PendingTimer }>();

  /** For one attempt. It is absent if nobody has asked to follow the run. */
  listenerFor(run: Run, events: readonly RunEvent[]): OutputListener | undefined {
    if (!events.some(({ isFollowed }) => isFollowed)) return undefined;
    const shelf = (run.host !== undefined && this.inFleet) || this;
    let used = 0;
    return (stream, chunk, most) => {
      if (used === Infinity) return;
      const part = chunk.subarray(0, Math.max(most - used, 0));
      used = part.length < chunk.length ? Infinity : used + part.length + PIECE_OVERHEAD;
      if (part.length > 0) shelf.add(run, [stream, part.toString('base64')]);
      if (used === Infinity) shelf.add(run, ['cut', '']);
    };
  }

  add({ id }: Run, piece: OutputPiece): void {
    this.#renew(id).push(piece);
  }

  async read({ id }: Run, from: number): Promise<OutputPiece[]> {
    return this.#kept.has(id) ? this.#renew(id).slice(from, from + PIECES_PER_READ) : [];
  }

  close(): void {
    for (const { expiry } of this.#kept.values()) expiry.cancel();
  }

  #renew(id: string): OutputPiece[] {
    const { pieces = [], expiry } = this.#kept.get(id) ?? {};
    expiry?.cancel();
    this.#kept.set(id, { pieces, expiry: runAfter(KEPT_MS, () => this.#kept.delete(id)) });
    return pieces;
  }
}
