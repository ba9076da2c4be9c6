// One exchange, for requests and pings alike. This uses node:http, and not fetch, which refuses
// some ports, puts whole URLs in its errors, and cannot drop a connection that is still being made.

import { request as http, type IncomingMessage } from 'node:http';
import { request as https } from 'node:https';
import type { ProxyConfig } from '../../settings/proxy.js';
import type { HttpRequest } from './build-request.js';
import { NoAnswer, type Route } from './route.js';
import { routeThroughProxy } from './through-proxy.js';

export interface Answer {
  readonly response: IncomingMessage;
  /** The host, and its proxy if it has one. */
  readonly party: string;
}

/** Resolves when the answer's headers have come. Rejects with a `NoAnswer` or a `ProxyRefusal`. */
export async function sendOnce(
  { url, method, headers: given, body }: HttpRequest,
  proxy: ProxyConfig | undefined,
  signal: AbortSignal,
): Promise<Answer> {
  const route = (proxy && (await routeThroughProxy(url, proxy))) ?? directRoute(url);
  signal.throwIfAborted(); // The library for tunnels may have taken a while to load.
  const headers = {
    'user-agent': 'loopd',
    ...given,
    ...(body && { 'content-length': body.length }),
  };
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    const fail = (cause: Error) => reject(new NoAnswer(route, cause));
    route
      .open({ method, headers, signal })
      .on('response', resolve)
      .on('error', fail)
      .on('close', () => fail(new Error('the connection was closed')))
      .end(body);
  });
  const refusal = route.refusalIn?.(response.statusCode ?? 0);
  if (!refusal) return { response, party: route.party };
  response.destroy();
  throw refusal;
}

function directRoute(url: URL): Route {
  const request = url.protocol === 'https:' ? https : http;
  // A connection of its own cannot have gone stale since the last run. It also keeps Node's global
  // agent out of it, which in some versions follows NODE_USE_ENV_PROXY.
  return { party: url.host, open: (options) => request(url, { ...options, agent: false }) };
}
