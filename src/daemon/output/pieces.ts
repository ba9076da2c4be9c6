// An attempt's output is a list of pieces. Each knows its place, so a gap between two is what was cut.

import { startOfCharacter } from '../../base/text/utf8.js';
import type { StreamName } from '../../control/protocol/output-types.js';

export interface Piece {
  /** How many bytes the attempt had printed before it, on both streams. */
  readonly offset: number;
  readonly stream: StreamName;
  readonly bytes: Buffer;
}

/** Of one answer. */
export const PAGE = { bytes: 256 * 1024, pieces: 2000 };

export function endOf({ offset, bytes }: Piece): number {
  return offset + bytes.length;
}

/** Makes one piece of each stretch that is on one stream. */
export function joined(pieces: readonly Piece[]): Piece[] {
  const stretches: Piece[][] = [];
  for (const [i, piece] of pieces.entries()) {
    if (pieces[i - 1]?.stream === piece.stream) stretches.at(-1)?.push(piece);
    else stretches.push([piece]);
  }
  return stretches.map((all) => ({
    ...(all[0] as Piece),
    bytes: Buffer.concat(all.map(({ bytes }) => bytes)),
  }));
}

export function between(pieces: readonly Piece[], from: number, to = Infinity): Piece[] {
  return pieces.flatMap((piece) => {
    const offset = Math.max(from, piece.offset);
    const end = Math.min(to, endOf(piece));
    const bytes = piece.bytes.subarray(offset - piece.offset, end - piece.offset);
    return offset < end ? { ...piece, offset, bytes } : [];
  });
}

/** The offset, or the nearest in that direction at which no character is cut in two. */
export function cutNear(pieces: readonly Piece[], offset: number, step: 1 | -1): number {
  const piece = pieces.find((each) => each.offset <= offset && offset < endOf(each));
  return piece ? piece.offset + startOfCharacter(piece.bytes, offset - piece.offset, step) : offset;
}
