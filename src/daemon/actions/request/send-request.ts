import type { ProxyConfig } from '../../settings/proxy.js';
import type { HttpRequest } from './build-request.js';
import { type Answer, sendOnce } from './send-once.js';

export interface Reply extends Answer {
  /** The request that it answers, after any redirects. */
  readonly request: HttpRequest;
}

const MAX_REDIRECTS = 5;
const REDIRECTS = [301, 302, 303, 307, 308];
const SEE_OTHER = 303;

/** Resolves when the headers of the last answer have come. Its errors name only hosts. */
export async function sendRequest(
  first: HttpRequest,
  proxy: ProxyConfig | undefined,
  signal: AbortSignal,
): Promise<Reply> {
  let request = first;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const { response, party } = await sendOnce(request, proxy, signal);
    const { statusCode = 0, headers } = response;
    if (!REDIRECTS.includes(statusCode) || !headers.location) return { request, response, party };
    response.destroy();
    request = redirected(request, statusCode, headers.location);
  }
  throw new Error(`${first.url.host} redirected more than ${MAX_REDIRECTS} times`);
}

/**
 * Only a 303 says that the body has been dealt with. A browser drops it after a 301 or a 302 too,
 * but then a message that nobody got would count as sent.
 */
function redirected(request: HttpRequest, status: number, location: string): HttpRequest {
  const from = request.url;
  const url = URL.canParse(location, from.href) ? new URL(location, from) : undefined;
  if (!url || !/^https?:$/.test(url.protocol))
    throw new Error(`${from.host} redirected to something that is not an HTTP URL`);
  const { 'content-type': _type, ...bodiless } = request.headers;
  const next =
    status === SEE_OTHER && request.method !== 'HEAD'
      ? { url, method: 'GET', headers: bodiless, body: undefined }
      : { ...request, url };
  const isUpgrade = url.protocol === 'https:' && url.host === from.host;
  if (url.origin === from.origin || isUpgrade) return next;
  // Any header may be a credential, and so may a field of the body.
  if (!next.body) return { ...next, headers: {} };
  throw new Error(
    `${from.host} redirected to ${url.origin}, and a body is not passed on to another host. Change the url`,
  );
}
