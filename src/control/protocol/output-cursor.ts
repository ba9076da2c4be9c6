// Turns the pages of one attempt's output into what a reader sees. The web page uses it too.

import type { OutputPage, StreamName } from './output-types.js';
import type { Run } from './trigger-event.js';

/** `stored` stands for the attempt's output if none of that can be had. */
export type OutputPart =
  | { readonly kind: StreamName; readonly base64: string }
  | { readonly kind: 'cut'; readonly bytes: number }
  | { readonly kind: 'stored'; readonly text: string };

export class OutputCursor {
  /** For the next request. */
  from = 0;
  isDone = false;

  take({ pieces, size = 0, isOver, stored }: OutputPage): OutputPart[] {
    const parts = pieces.flatMap(([offset, kind, base64]): OutputPart[] => {
      const cut = this.#moveTo(offset);
      this.from += Math.floor((base64.replace(/=+$/, '').length * 3) / 4);
      return [...cut, { kind, base64 }];
    });
    this.isDone = isOver && pieces.length === 0;
    if (!this.isDone) return parts;
    return stored ? [{ kind: 'stored', text: stored }] : this.#moveTo(size);
  }

  #moveTo(offset: number): OutputPart[] {
    const bytes = offset - this.from;
    this.from = Math.max(this.from, offset);
    return bytes > 0 ? [{ kind: 'cut', bytes }] : [];
  }
}

/** For where no more is kept than the run itself has. */
export function storedOutput(run: Run, attempt = run.attempt): OutputPage {
  const hasEnded = ['succeeded', 'failed', 'skipped', 'cancelled'].includes(run.state);
  const isOver = attempt < run.attempt || hasEnded;
  const stored = attempt === run.attempt ? run.output : undefined;
  return { attempt, pieces: [], isOver, attempts: run.attempt, hasEnded, stored };
}

export function cutMark(bytes: number): string {
  return `[cut: ${bytes} ${bytes === 1 ? 'byte' : 'bytes'}]`;
}
