import { request as http, STATUS_CODES } from 'node:http';
import { request as https } from 'node:https';
import { isIP } from 'node:net';
import { loadOnce } from '../../../base/installation.js';
import type { ProxyConfig, ProxyServer } from '../../settings/proxy.js';
import { isExempt, withoutBrackets } from './no-proxy.js';
import { ProxyRefusal, type Route } from './route.js';

const LOGIN_REQUIRED = 407;

export const loadProxyAgent = loadOnce(() => import('https-proxy-agent'));

/** Resolves with nothing if the URL is to be reached directly. */
export async function routeThroughProxy(url: URL, config: ProxyConfig): Promise<Route | undefined> {
  const isSecure = url.protocol === 'https:';
  const proxy = isSecure ? config.https : config.http;
  if (!proxy || isExempt(url, config.noProxy)) return undefined;
  return isSecure ? tunnel(url, proxy) : forward(url, proxy);
}

/** A plain request needs no tunnel, and many proxies allow none to port 80. */
function forward(url: URL, proxy: ProxyServer): Route {
  const { protocol, host, hostname: bracketed, port } = new URL(proxy.origin);
  const hostname = withoutBrackets(bracketed);
  return {
    party: `${url.host} through the proxy ${host}`,
    proxyAtFault: () => host,
    refusalIn: (status) => (status === LOGIN_REQUIRED ? refusal(status, url, proxy) : undefined),
    open: (options) =>
      (protocol === 'https:' ? https : http)(url, {
        ...options,
        ...{ protocol, hostname, port, agent: false },
        path: `${url.origin}${url.pathname}${url.search}`,
        headers: { host: url.host, ...options.headers, ...loginHeader(proxy) },
        // Node would check the proxy's certificate against the Host header.
        servername: isIP(hostname) ? '' : hostname,
      }),
  };
}

async function tunnel(url: URL, proxy: ProxyServer): Promise<Route> {
  const { HttpsProxyAgent } = await loadProxyAgent();
  const { host } = new URL(proxy.origin);
  let isOpen = false;
  return {
    party: `${url.host} through the proxy ${host}`,
    proxyAtFault: () => (isOpen ? undefined : host),
    // The agent hands on the proxy's refusal as if the server had answered.
    refusalIn: (status) => (isOpen ? undefined : refusal(status, url, proxy)),
    open(options) {
      // The agent prints its URL under DEBUG, so the login is not in that. Its own signal ends a
      // connection that the request has not been given yet.
      const settings = { headers: loginHeader(proxy), signal: options.signal };
      const agent = new HttpsProxyAgent(proxy.origin, settings);
      return https(url, { ...options, agent }).once('proxyConnect', ({ statusCode }) => {
        isOpen = statusCode === 200;
      });
    },
  };
}

function loginHeader({ login }: ProxyServer): Record<string, string> {
  return login ? { 'proxy-authorization': `Basic ${Buffer.from(login).toString('base64')}` } : {};
}

function refusal(status: number, url: URL, { origin, login }: ProxyServer): ProxyRefusal {
  const answer = `${status} ${STATUS_CODES[status] ?? ''}`.trim();
  const said = `the proxy ${new URL(origin).host} answered ${answer}`;
  const fix = login
    ? 'Check the user and password in its URL'
    : 'Put a user and password in its URL';
  const message = status === LOGIN_REQUIRED ? `${said}. ${fix}` : `${said} for ${url.host}`;
  return new ProxyRefusal(message, status);
}
