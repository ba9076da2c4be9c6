const URL_IN_TEXT = /\b([a-z][a-z\d+.-]{0,30}:\/\/)([^\s"'<>]*)/gi;

/** Cuts each URL in a text down to its scheme and host. The rest is often a password or a token. */
export function hideUrls(text: string): string {
  return text.replace(URL_IN_TEXT, (_whole, scheme: string, rest: string) => {
    const [authority = ''] = rest.split(/[/?#\\]/, 1);
    const host = authority.slice(authority.lastIndexOf('@') + 1);
    // With a slash in a password, what comes first is no host.
    const isHost = !rest.slice(authority.length).includes('@') || !authority.includes(':');
    if (!isHost) return `${scheme}…`;
    return `${scheme}${host}${rest.length > authority.length + 1 ? '/…' : ''}`;
  });
}
