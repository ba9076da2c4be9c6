import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { codeOf, InvalidArgumentError } from '../../base/errors.js';
import { Client, type ClientOptions } from '../../daemon/client/client.js';
import { whereaboutsOf } from '../../daemon/client/find-daemon.js';
import { loadLateCode } from '../../daemon/client/late-code.js';
import { isLoopback, randomSecret } from '../../ui/server/access.js';
import { servePage } from '../../ui/server/page-server.js';
import type { CommonOptions } from '../common-options.js';
import { print, printError } from '../terminal.js';

interface UiFlags extends CommonOptions {
  readonly port?: string;
  readonly host: string;
  readonly origin?: string[];
  readonly readOnly?: boolean;
  readonly open?: boolean;
}

const STRONG_TOKEN_LENGTH = 16;

export default async function ui(flags: UiFlags): Promise<void> {
  const host = flags.host.replace(/^\[|\]$/g, '');
  if (!host) throw new InvalidArgumentError('--host cannot be empty');
  const fixedToken = tokenFromEnvironment();
  const token = fixedToken ?? randomSecret();
  const where = whereaboutsOf(flags);
  await checkReachable(where);
  await loadLateCode();
  const server = await servePage({
    where,
    host,
    port: parsePort(flags.port ?? '0'),
    origins: (flags.origin ?? []).map(parseOrigin),
    isReadOnly: flags.readOnly ?? false,
    token,
  });
  if (!isLoopback(host))
    printError(
      `Other machines can reach ${host}, and the page has no TLS. Put a proxy with TLS in front`,
    );
  // A browser sends what follows # to no server, so no proxy logs it.
  const isLogged = fixedToken && process.env.JOURNAL_STREAM && !process.stdout.isTTY;
  print(isLogged ? server.url : `${server.url}#token=${encodeURIComponent(token)}`);
  if (flags.open) openBrowser(`${server.url}#ticket=${server.newTicket()}`);
  await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
  await server.close();
  process.exit();
}

/** The page waits for a daemon that is not running, but one with a wrong path would wait for ever. */
async function checkReachable(where: ClientOptions): Promise<void> {
  try {
    (await Client.connect(where)).close();
  } catch (error) {
    if (codeOf(error) !== 'NOT_RUNNING') throw error;
  }
}

function tokenFromEnvironment(): string | undefined {
  const token = process.env.LOOPD_UI_TOKEN?.trim();
  delete process.env.LOOPD_UI_TOKEN;
  if (token === undefined) return undefined;
  if (!/^[!-~]+$/.test(token))
    throw new InvalidArgumentError(
      'LOOPD_UI_TOKEN must be ASCII with no spaces, and cannot be empty',
    );
  if (token.length < STRONG_TOKEN_LENGTH)
    printError(
      `LOOPD_UI_TOKEN is short enough to guess. Give it ${STRONG_TOKEN_LENGTH} characters or more`,
    );
  return token;
}

function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) < 2 ** 16) return Number(text);
  throw new InvalidArgumentError(`--port must be a number up to 65535, not "${text}"`);
}

function parseOrigin(text: string): string {
  if (/^https?:\/\/[^/?#@]+\/?$/i.test(text) && URL.canParse(text)) return new URL(text).origin;
  throw new InvalidArgumentError('--origin must be like https://jobs.example.org, with no path');
}

function openBrowser(url: string): void {
  const opener = process.platform === 'darwin' ? 'open' : 'xdg-open';
  const complain = () => printError(`${opener} could not open a browser. Open the URL yourself`);
  spawn(opener, [url], { stdio: 'ignore', detached: true })
    .on('error', complain)
    .on('exit', (code) => code === 0 || complain())
    .unref();
}
