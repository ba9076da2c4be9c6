// This uses node:http, and not fetch, which refuses some ports and puts whole URLs in its errors.

import { request as http, type IncomingMessage } from 'node:http';
import { request as https } from 'node:https';
import { codeOf, messageOf } from '../../../base/errors.js';
import type { HttpRequest } from './build-request.js';

export interface Reply {
  /** The request that it answers, after any redirects. */
  readonly request: HttpRequest;
  readonly response: IncomingMessage;
}

const MAX_REDIRECTS = 5;
const REDIRECTS = [301, 302, 303, 307, 308];
const SEE_OTHER = 303;

/** Resolves when the headers of the last answer have come. Its errors name only hosts. */
export async function sendRequest(first: HttpRequest, signal: AbortSignal): Promise<Reply> {
  let request = first;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const response = await sendOnce(request, signal);
    const { statusCode = 0, headers } = response;
    if (!REDIRECTS.includes(statusCode) || !headers.location) return { request, response };
    response.destroy();
    request = redirected(request, statusCode, headers.location);
  }
  throw new Error(`${first.url.host} redirected more than ${MAX_REDIRECTS} times`);
}

function sendOnce(request: HttpRequest, signal: AbortSignal): Promise<IncomingMessage> {
  const { url, method, body } = request;
  const headers = {
    'user-agent': 'loopd',
    ...request.headers,
    ...(body && { 'content-length': body.length }),
  };
  return new Promise((resolve, reject) => {
    const fail = (why: unknown) => reject(new Error(`no answer from ${url.host}: ${why}`));
    // A connection of its own cannot have gone stale since the last run.
    (url.protocol === 'https:' ? https : http)(url, { method, headers, signal, agent: false })
      .on('response', resolve)
      .on('error', (error) => fail(explain(error)))
      .on('close', () => fail('the connection was closed'))
      .end(body);
  });
}

function explain(error: Error): unknown {
  if (/wrong version number|packet length too long/.test(error.message))
    return 'it does not speak TLS on that port. Try http://';
  if (/SELF_SIGNED|UNABLE_TO_(VERIFY_LEAF|GET_ISSUER)/.test(`${codeOf(error)}`))
    return `${messageOf(error).replace(/;.*/, '')}. To trust it, give the daemon NODE_EXTRA_CA_CERTS`;
  return error.message ? messageOf(error).trim() : codeOf(error);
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
