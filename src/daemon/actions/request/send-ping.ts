import { codeOf, messageOf } from '../../../base/errors.js';
import { formatDuration } from '../../../base/text/units.js';
import { runAtDeadline } from '../../../engine/time/timers.js';
import type { ProxyConfig } from '../../settings/proxy.js';
import { readStart } from './read-reply.js';
import { NoAnswer, ProxyRefusal } from './route.js';
import { type Answer, sendOnce } from './send-once.js';

export interface Miss {
  /** It never holds the URL. */
  readonly reason: string;
  readonly mayPass: boolean;
}

const TIMEOUT_MS = 10_000;

/** What healthchecks.io says, with a status of 200, of a ping that it has not counted. */
const NOT_COUNTED: ReadonlyMap<string, string> = new Map([
  ['OK (rate limited)', 'Ping a check at most five times a minute'],
  ['OK (not found)', 'It has no check with that URL'],
]);

/** Tries once. Resolves with nothing if the ping was taken. */
export async function sendPing(
  url: URL,
  method: string,
  proxy: ProxyConfig | undefined,
  stop: AbortSignal,
): Promise<Miss | undefined> {
  const ended = new AbortController();
  const end = () => ended.abort();
  const deadline = runAtDeadline(TIMEOUT_MS, end);
  stop.addEventListener('abort', end);
  try {
    const request = { url, method, headers: {}, body: undefined };
    return await missIn(await sendOnce(request, proxy, ended.signal), url);
  } catch (error) {
    if (error instanceof ProxyRefusal)
      return { reason: error.message, mayPass: mayPass(error.status) };
    const reason =
      error instanceof NoAnswer ? whySilent(error, url, ended.signal.aborted) : messageOf(error);
    return { reason, mayPass: true };
  } finally {
    deadline.cancel();
    stop.removeEventListener('abort', end);
  }
}

async function missIn({ response, party }: Answer, url: URL): Promise<Miss | undefined> {
  const { statusCode = 0 } = response;
  if (statusCode >= 200 && statusCode < 300) {
    const body = (await readStart(response, [], undefined))?.trim() ?? '';
    const advice = NOT_COUNTED.get(body);
    if (!advice) return undefined;
    // More tries would only keep a check over its limit.
    return {
      reason: `it answered "${body}", so the ping did not count. ${advice}`,
      mayPass: false,
    };
  }
  response.destroy();
  const fix = statusCode >= 300 && statusCode < 400 ? '. Give the URL that it redirects to' : '';
  return {
    reason: `${subjectFor(party, url)} answered ${statusCode}${fix}`,
    mayPass: mayPass(statusCode),
  };
}

function whySilent({ party, message, cause }: NoAnswer, url: URL, isLate: boolean): string {
  if (isLate)
    return `${subjectFor(party, url)} did not answer within ${formatDuration(TIMEOUT_MS)}`;
  return party === url.host ? String(codeOf(cause) ?? messageOf(cause)) : message;
}

/** The line in the log has named the host already, but not a proxy. */
function subjectFor(party: string, url: URL): string {
  return party === url.host ? 'it' : party;
}

function mayPass(status: number): boolean {
  return status >= 500 || status === 408 || status === 429;
}
