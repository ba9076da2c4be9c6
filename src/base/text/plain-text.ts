// biome-ignore-all lint/suspicious/noControlCharactersInRegex: They are what this file is about.

/** A control sequence, a command such as a title or a link, or a short escape. */
const ESCAPE = /\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|[ -/]*[0-~])/g;
const COLOUR = /\x1b\[[\d;:]*[mK]|\x1b\(B/g;
const TO_FIRST_COLUMN = /\x1b\[[01]?G/g;

/** Without what a program prints for the terminal alone. A return to the line's start becomes `\r`. */
export function plainText(text: string): string {
  return text.replace(TO_FIRST_COLUMN, '\r').replace(ESCAPE, '');
}

/** For output that is shown whole, in which any other escape is worth seeing. */
export function withoutColours(text: string): string {
  return text.replace(COLOUR, '');
}
