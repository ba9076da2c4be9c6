import { useEffect, useState } from 'preact/hooks';
import { cutMark, OutputCursor, type OutputPart } from '../../../control/protocol/output-cursor.js';
import type { OutputPage } from '../../../control/protocol/output-types.js';
import { request, withQuery } from './request.js';

/** `isOwn` marks loopd's own words. */
export interface Stretch {
  readonly isOwn: boolean;
  readonly text: string;
}

export interface ShownOutput {
  /** It is absent until the first answer. */
  readonly stretches?: readonly Stretch[];
  /** There is more before them. */
  readonly isShortened?: boolean;
  /** Only what is stored with the run can be had. */
  readonly isStored?: boolean;
  readonly problem?: string | undefined;
}

const POLL_MS = 250;
/** Characters. A browser takes seconds to lay out more. */
const MOST_SHOWN = 1_200_000;

/** Reads one attempt's output, and goes on reading until the attempt is over. */
export function useOutput(run: string, attempt: number): ShownOutput {
  const [shown, setShown] = useState<ShownOutput & { attempt?: number }>({});
  useEffect(() => {
    const ended = new AbortController();
    const { signal } = ended;
    const read = async () => {
      const cursor = new OutputCursor();
      let [text, shownAt] = [new OutputText(), 0];
      while (!cursor.isDone && !signal.aborted) {
        const query = { id: run, attempt: `${attempt}`, from: `${cursor.from}` };
        // The page has a banner for a daemon that is away, and the output goes on when it is back.
        const page: OutputPage | undefined = await request(withQuery('/output-page', query), {
          signal,
        })
          .then((response) => response.json())
          .catch(() => undefined);
        for (const part of page ? cursor.take(page) : []) text.add(part);
        const unread = (page?.size ?? 0) - cursor.from;
        const hasMore = page?.pieces.length && (page.isOver || unread > 0);
        if (text.isShortened && unread > MOST_SHOWN) {
          cursor.from += unread - MOST_SHOWN;
          text = new OutputText(true);
        } else if (page && !signal.aborted && (!hasMore || Date.now() - shownAt > 4 * POLL_MS)) {
          const { stretches, isShortened } = text;
          const { stored, problem } = page;
          setShown({ attempt, stretches, isShortened, isStored: !!stored, problem });
          shownAt = Date.now();
        }
        if (!hasMore) await new Promise((resolve) => setTimeout(resolve, POLL_MS));
      }
    };
    void read();
    return () => ended.abort();
  }, [run, attempt]);
  return shown.attempt === attempt ? shown : {};
}

/** The last of an attempt's output, as text. */
class OutputText {
  stretches: readonly Stretch[] = [];
  isShortened: boolean;
  /** A character can come in two pieces, with the other stream's in between. */
  #decoders = { stdout: new TextDecoder(), stderr: new TextDecoder() };

  constructor(isShortened = false) {
    this.isShortened = isShortened;
  }

  add(part: OutputPart): void {
    // Some of that cut may have been passed over, so its size is not known.
    if (part.kind === 'cut' && this.isShortened && this.stretches.length === 0) return;
    if (part.kind === 'stored') this.#append(false, part.text);
    else if (part.kind === 'cut') {
      const isMidLine = this.stretches.at(-1)?.text.endsWith('\n') === false;
      this.#decoders = { stdout: new TextDecoder(), stderr: new TextDecoder() };
      this.#append(true, `${isMidLine ? '\n' : ''}${cutMark(part.bytes)}\n`);
    } else {
      const bytes = Uint8Array.from(atob(part.base64), (byte) => byte.charCodeAt(0));
      this.#append(false, this.#decoders[part.kind].decode(bytes, { stream: true }));
    }
  }

  #append(isOwn: boolean, text: string): void {
    const all = [...this.stretches];
    const before = all.at(-1)?.isOwn === isOwn ? all.pop()?.text : '';
    all.push({ isOwn, text: before + text });
    let excess = all.reduce((sum, each) => sum + each.text.length, 0) - MOST_SHOWN;
    this.isShortened ||= excess > 0;
    this.stretches = all.flatMap((each) => {
      const kept = each.text.slice(Math.max(excess, 0)).replace(/^[\udc00-\udfff]/, '');
      excess -= each.text.length;
      return kept ? { ...each, text: kept } : [];
    });
  }
}
