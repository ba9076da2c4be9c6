// How a request reaches its host, and what can go wrong on the way. No error holds more of a URL
// than its host.

import type { ClientRequest, OutgoingHttpHeaders } from 'node:http';
import { codeOf, LoopdError, messageOf } from '../../../base/errors.js';

export interface SendOptions {
  readonly method: string;
  readonly headers: OutgoingHttpHeaders;
  readonly signal: AbortSignal;
}

/** It serves one request. */
export interface Route {
  /** What messages call the other end: the host, and its proxy if it has one. */
  readonly party: string;
  open(options: SendOptions): ClientRequest;
  /** The proxy's host, if a connection that failed at this point would be the one to the proxy. */
  proxyAtFault?(): string | undefined;
  /** Present if an answer with this status is the proxy's own. */
  refusalIn?(status: number): ProxyRefusal | undefined;
}

export class ProxyRefusal extends LoopdError {
  override name = 'ProxyRefusal';
  readonly status: number;

  constructor(message: string, status: number) {
    super('PROXY_REFUSED', message);
    this.status = status;
  }
}

export class NoAnswer extends LoopdError {
  override name = 'NoAnswer';
  /** That of the route. */
  readonly party: string;

  constructor(route: Route, cause: Error) {
    const proxy = route.proxyAtFault?.();
    const silent = proxy ? `the proxy ${proxy}` : route.party;
    super('NO_ANSWER', `no answer from ${silent}: ${explain(cause)}`, { cause });
    this.party = route.party;
  }
}

function explain(error: Error): unknown {
  if (/wrong version number|packet length too long/.test(error.message))
    return 'it does not speak TLS on that port. Try http://';
  if (/SELF_SIGNED|UNABLE_TO_(VERIFY_LEAF|GET_ISSUER)/.test(`${codeOf(error)}`))
    return `${messageOf(error).replace(/;.*/, '')}. To trust it, give the daemon NODE_EXTRA_CA_CERTS`;
  return error.message ? messageOf(error).trim() : codeOf(error);
}
