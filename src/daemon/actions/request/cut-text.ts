// Keeps a text within a number of bytes of UTF-8, and so within as many characters, however a
// service counts them.

type Escape = (text: string) => string;

const MARK = '…';
/** A command's output starts with this if it was cut. Half of it would say nothing. */
const EARLIER_MARK = /^\[cut: \d+ earlier bytes\]\n/;

export function startWithin(most: number, text: string, escaped: Escape): string {
  if (Buffer.byteLength(escaped(text)) <= most) return text;
  return takeWithMark(most, [...text], escaped).join('');
}

export function endWithin(most: number, text: string, escaped: Escape): string {
  if (Buffer.byteLength(escaped(text)) <= most) return text;
  const backwards = [...text.replace(EARLIER_MARK, '')].reverse();
  return takeWithMark(most, backwards, escaped).reverse().join('');
}

/** The first characters that fit, and then the mark, unless that would leave them no room. */
function takeWithMark(most: number, characters: readonly string[], escaped: Escape): string[] {
  const mark = most > Buffer.byteLength(MARK) ? MARK : '';
  let room = most - Buffer.byteLength(mark);
  const taken: string[] = [];
  for (const character of characters) {
    room -= Buffer.byteLength(escaped(character));
    if (room < 0) break;
    taken.push(character);
  }
  return [...taken, mark];
}
