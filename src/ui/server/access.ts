import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import type { Context, MiddlewareHandler } from 'hono';

export interface AccessOptions {
  readonly token: string;
  /** The address that the server listens on. */
  readonly host: string;
  /** Those by which a proxy in front is reached. */
  readonly origins: readonly string[];
  readonly isReadOnly: boolean;
}

const TICKET_MS = 60_000;

export function randomSecret(): string {
  return randomBytes(24).toString('base64url');
}

export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d+){3}|\[?::1\]?)$/i.test(host);
}

/** Decides who gets in. */
export class Access {
  readonly #options: AccessOptions;
  #ticket: { readonly secret: string; readonly until: number } | undefined;

  constructor(options: AccessOptions) {
    this.#options = options;
  }

  /** Another site can point its own name at this address, or have the browser send requests here. */
  readonly checkSite: MiddlewareHandler = async (context, next) => {
    const host = context.req.header('host') ?? '';
    const origin = context.req.header('origin');
    if (!this.#isOwnHost(host))
      return refuse(context, 403, 'This is not a name of the page. To add one, use --origin');
    if (
      origin !== undefined &&
      origin !== `http://${host}` &&
      !this.#options.origins.includes(origin)
    )
      return refuse(context, 403, 'Another site may not use this page');
    return next();
  };

  /** A header, unlike a cookie, is not sent for other sites or to other ports. */
  readonly checkToken: MiddlewareHandler = async (context, next) => {
    const [, given = ''] = /^Bearer (.+)$/i.exec(context.req.header('authorization') ?? '') ?? [];
    if (!areEqual(given, this.#options.token)) {
      context.header('www-authenticate', 'Bearer');
      return refuse(context, 401, 'The token is missing or wrong');
    }
    if (this.#options.isReadOnly && !['GET', 'HEAD'].includes(context.req.method))
      return refuse(context, 403, 'This page is read-only');
    return next();
  };

  /** A secret that gets the token once. Any user can read the command line that opens a browser. */
  newTicket(): string {
    this.#ticket = { secret: randomSecret(), until: Date.now() + TICKET_MS };
    return this.#ticket.secret;
  }

  redeem(context: Context): Response {
    const { secret = '', until = 0 } = this.#ticket ?? {};
    if (Date.now() > until || !areEqual(context.req.header('x-ticket') ?? '', secret))
      return refuse(context, 401, 'This link has been used, or is too old');
    this.#ticket = undefined;
    return context.json({ token: this.#options.token });
  }

  /** The port is not compared, since a tunnel may lead here from another. */
  #isOwnHost(header: string): boolean {
    const { host, origins } = this.#options;
    const [, name = ''] = /^(\[[\da-f:.]+\]|[\w.-]+)(?::\d+)?$/i.exec(header.toLowerCase()) ?? [];
    if (isLoopback(name) || origins.some((origin) => new URL(origin).hostname === name))
      return true;
    const isAddress = isIP(name.replace(/^\[|\]$/g, '')) !== 0;
    const isMachine = [host, hostname()].some((own) => own.toLowerCase() === name);
    return !isLoopback(host) && (isAddress || isMachine);
  }
}

function refuse(context: Context, status: 401 | 403, message: string): Response {
  return context.json({ message }, status);
}

function areEqual(given: string, secret: string): boolean {
  const hash = (text: string) => createHash('sha256').update(text).digest();
  return timingSafeEqual(hash(given), hash(secret));
}
