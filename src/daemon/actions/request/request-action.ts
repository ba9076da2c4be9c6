import { STATUS_CODES } from 'node:http';
import { messageOf } from '../../../base/errors.js';
import { formatExactDuration } from '../../../base/text/units.js';
import type { Outcome } from '../../../engine/runs/run.js';
import { runAtDeadline } from '../../../engine/time/timers.js';
import type { Action, Attempt } from '../../runs/action.js';
import type { ProxyConfig } from '../../settings/proxy.js';
import { PlaceholderError } from '../payload-fields.js';
import { buildRequest, type HttpRequest } from './build-request.js';
import { readStart, retryAfterOf } from './read-reply.js';
import type { RequestConfig } from './request-config.js';
import { NoAnswer } from './route.js';
import { type Reply, sendRequest } from './send-request.js';

/** Sends an HTTP request. Of its URL, only the host gets into an outcome. */
export class RequestAction implements Action {
  readonly #config: RequestConfig;

  constructor(config: RequestConfig) {
    this.#config = config;
  }

  async perform({ event, earlyEnd }: Attempt): Promise<Outcome> {
    const { timeout = Infinity, proxy } = this.#config;
    const ended = new AbortController();
    const end = () => ended.abort();
    const deadline = runAtDeadline(timeout, end);
    earlyEnd.onAsked = end;
    try {
      const request = buildRequest(this.#config, event);
      return await outcomeOf(request, await sendRequest(request, proxy, ended.signal), proxy);
    } catch (error) {
      const reason =
        error instanceof NoAnswer && ended.signal.aborted && !earlyEnd.outcome
          ? `no answer from ${error.party} in ${formatExactDuration(timeout)}. To wait longer, set timeout`
          : messageOf(error);
      return { state: 'failed', reason, isPermanent: error instanceof PlaceholderError };
    } finally {
      deadline.cancel();
      earlyEnd.onAsked = undefined;
    }
  }

  async close(): Promise<void> {}
}

async function outcomeOf(
  first: HttpRequest,
  { request, response, party }: Reply,
  proxy: ProxyConfig | undefined,
): Promise<Outcome> {
  const { statusCode = 0 } = response;
  const said = `${party} answered ${statusCode} ${STATUS_CODES[statusCode] ?? ''}`.trim();
  const output = await readStart(response, [first, request], proxy);
  return statusCode >= 200 && statusCode < 300
    ? { state: 'succeeded', result: said, output }
    : { state: 'failed', reason: said, output, retryAfter: retryAfterOf(response) };
}
