const LONGEST_CHARACTER = 4;

/** The index, or the nearest in that direction that is not inside a character of UTF-8. */
export function startOfCharacter(bytes: Uint8Array, index: number, step: 1 | -1): number {
  for (let moved = 0; moved < LONGEST_CHARACTER; moved++) {
    const at = index + moved * step;
    if (at >= 0 && ((bytes[at] ?? 0) & 0xc0) !== 0x80) return at;
  }
  return index; // It is not text.
}
