import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import { Hono } from 'hono';
import { secureHeaders } from 'hono/secure-headers';
import { codeOf, InvalidArgumentError, messageOf } from '../../base/errors.js';
import type { ClientOptions } from '../../daemon/client/client.js';
import { Access, type AccessOptions } from './access.js';
import { DaemonLink } from './daemon-link.js';
import { apiRoutes } from './routes.js';

export interface PageServerOptions extends AccessOptions {
  readonly where: ClientOptions;
  /** 0 is any that is free. */
  readonly port: number;
}

export interface PageServer {
  /** With no token. */
  readonly url: string;
  newTicket(): string;
  close(): Promise<void>;
}

const VIEWS = ['/', '/timeline', '/job', '/run', '/key', '/daemons'];
const FILES = { 'page.js': 'text/javascript', 'page.css': 'text/css', 'icon.svg': 'image/svg+xml' };
const MAX_CONNECTIONS = 512;
const STATUSES: Record<string, 400 | 404 | 409 | 413 | 503> = {
  INVALID_ARGUMENT: 400,
  NOT_FOUND: 404,
  WRONG_STATE: 409,
  LIMIT: 413,
  NOT_RUNNING: 503,
  REDIS_AWAY: 503,
  QUEUE_FULL: 503,
};

const HEADERS = secureHeaders({
  contentSecurityPolicy: {
    defaultSrc: ["'none'"],
    scriptSrc: ["'self'"],
    styleSrc: ["'self'"],
    imgSrc: ["'self'"],
    connectSrc: ["'self'"],
    baseUri: ["'none'"],
    formAction: ["'none'"],
    frameAncestors: ["'none'"],
    requireTrustedTypesFor: ["'script'"],
  },
  xFrameOptions: 'DENY',
  // That is for a proxy to promise, and would hold for every other port of the host.
  strictTransportSecurity: false,
});

/** Serves the page. It runs whether or not the daemon does. */
export async function servePage(options: PageServerOptions): Promise<PageServer> {
  const { where, host, port } = options;
  const [access, daemon] = [new Access(options), new DaemonLink(where)];
  const server = createServer(getRequestListener(createApp(access, daemon, options).fetch));
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(port, host), 'listening').catch((cause) => {
    const why =
      codeOf(cause) === 'EADDRINUSE' ? 'another program is listening there' : messageOf(cause);
    throw new InvalidArgumentError(`Cannot listen on ${host}, port ${port}: ${why}`);
  });
  const reachable = { '0.0.0.0': '127.0.0.1', '::': '::1' }[host] ?? host;
  const name = reachable.includes(':') ? `[${reachable}]` : reachable;
  return {
    url: `${options.origins[0] ?? `http://${name}:${(server.address() as AddressInfo).port}`}/`,
    newTicket: () => access.newTicket(),
    close() {
      server.close().closeAllConnections();
      return daemon.close();
    },
  };
}

function createApp(access: Access, daemon: DaemonLink, { isReadOnly }: AccessOptions): Hono {
  const app = new Hono();
  app.use(HEADERS, access.checkSite, async (context, next) => {
    context.header('cache-control', 'no-store');
    await next();
  });
  // These are the same for everyone, and tell nothing of the daemon.
  const read = (name: string) => readFileSync(new URL(`page/${name}`, import.meta.url), 'utf8');
  const html = read('index.html');
  for (const path of VIEWS) app.get(path, (context) => context.html(html));
  for (const [name, type] of Object.entries(FILES)) {
    const text = read(name);
    app.get(`/${name}`, (context) =>
      context.body(text, 200, { 'content-type': `${type}; charset=utf-8` }),
    );
  }
  app.post('/sign-in', (context) => access.redeem(context));
  app.use('/api/*', access.checkToken);
  app.route('/api', apiRoutes(daemon, isReadOnly));
  app.onError((error, context) => {
    const code = String(codeOf(error));
    return context.json({ code, message: messageOf(error) }, STATUSES[code] ?? 500);
  });
  return app;
}
