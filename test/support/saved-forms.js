const utf16 = (text) => Buffer.from(text, 'utf16le');
const utf32 = (text) => Buffer.from(Uint32Array.from(text, (char) => char.codePointAt(0)).buffer);
const crlf = (text) => text.replaceAll('\n', '\r\n');

/** The ways in which editors save the same text. */
export const SAVED_FORMS = {
  'a BOM': (text) => `\ufeff${text}`,
  CRLF: crlf,
  CR: (text) => text.replaceAll('\n', '\r'),
  'UTF-16 and CRLF': (text) => utf16(`\ufeff${crlf(text)}`),
  'UTF-16 big-endian': (text) => utf16(`\ufeff${text}`).swap16(),
  'UTF-16 and no BOM': utf16,
  'UTF-32': (text) => utf32(`\ufeff${text}`),
};
