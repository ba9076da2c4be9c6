// The config's `proxy`, and the variables that it can stand for. No message repeats a proxy's URL.

import { unescape as percentDecode } from 'node:querystring';
import { InvalidArgumentError, messageOf } from '../../base/errors.js';
import type * as values from './values.js';

export interface ProxyServer {
  /** Its scheme, host and port, which are no secret. */
  readonly origin: string;
  /** `user:password`, decoded. */
  readonly login: string | undefined;
}

export interface ProxyConfig {
  /** By the scheme of the URL that is asked for. */
  readonly http: ProxyServer | undefined;
  readonly https: ProxyServer | undefined;
  /** As `NO_PROXY` has it. */
  readonly noProxy: string;
}

type Say = (message: string) => void;

export function proxySchema({ z, flag, parsedBy }: typeof values) {
  // As one form of a union, `flag` would quote a URL that it refuses.
  const parse = (given: boolean | string) => flag.safeParse(given).data ?? parseProxyUrl(given);
  return z
    .union([z.string(), z.boolean()])
    .transform(parsedBy(parse))
    .optional()
    .describe(
      'For requests and heartbeats: a URL, true for HTTP_PROXY and HTTPS_PROXY, or false. Default: true if NODE_USE_ENV_PROXY is 1.',
    );
}

/** Returns nothing if all requests go straight to their hosts. */
export function resolveProxy(
  given: ProxyServer | boolean | undefined,
  { report, warn }: { readonly report: Say; readonly warn: Say },
): ProxyConfig | undefined {
  const noProxy = variable('no_proxy')?.value ?? '';
  if (typeof given === 'object') return { http: given, https: given, noProxy };
  if (!(given ?? process.env.NODE_USE_ENV_PROXY === '1')) return undefined;
  const variables = [variable('http_proxy'), variable('https_proxy')];
  if (given && !variables.some(Boolean))
    warn('Neither HTTP_PROXY nor HTTPS_PROXY is set, so no proxy is used');
  const [http, https] = variables.map((each) => {
    if (!each) return undefined;
    try {
      // Other programs take a bare host and port there.
      return parseProxyUrl(each.value.includes('://') ? each.value : `http://${each.value}`);
    } catch (error) {
      // A config that has not asked for the variable is not refused because of it.
      if (given) report(`${each.name} cannot be used. ${messageOf(error)}`);
      else warn(`${each.name} is ignored. ${messageOf(error)}`);
      return undefined;
    }
  });
  return (http ?? https) && { http, https, noProxy };
}

/** The lower case wins, as it does in Node. */
function variable(lowerCase: string): { name: string; value: string } | undefined {
  return [lowerCase, lowerCase.toUpperCase()]
    .map((name) => ({ name, value: process.env[name]?.trim() ?? '' }))
    .find(({ value }) => value);
}

function parseProxyUrl(given: boolean | string): ProxyServer {
  const text = `${given}`;
  if (/^socks\w*:/i.test(text))
    throw new InvalidArgumentError(
      'A SOCKS proxy is not supported. Give an http:// or https:// one',
    );
  if (!/^https?:\/\/[^/]/i.test(text))
    throw new InvalidArgumentError('Expected a URL such as http://proxy.example:3128');
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.pathname !== '/' || url.search || url.hash)
    throw new InvalidArgumentError(
      "A proxy's URL ends with its host and port. In a password, write / as %2F, ? as %3F and # as %23",
    );
  const { origin, username, password } = url;
  return {
    origin,
    login: username || password ? percentDecode(`${username}:${password}`) : undefined,
  };
}
