export const MASK = '***';

/** Up to the last `@` of its word, since a password may hold a slash or a quote. */
const URL_IN_TEXT = /\b([a-z][a-z\d+.-]{0,30}:\/\/)(\S*@)?([^\s/?#'"]*)([/?#][^\s'"]*)?/gi;

/** Leaves the scheme and the host of each URL. */
export function maskUrls(text: string): string {
  return text.replace(URL_IN_TEXT, (_, scheme, user = '', host, rest) =>
    // The `@` may also be in the path, and then there is no telling which part is the host.
    /[/?#]/.test(user) ? `${scheme}${MASK}` : `${scheme}${host}${rest ? `/${MASK}` : ''}`,
  );
}

export function maskValues(text: string, values: readonly string[]): string {
  // The longest first, since one may hold another.
  return values
    .toSorted((a, b) => b.length - a.length)
    .reduce((masked, value) => masked.replaceAll(value, MASK), text);
}
