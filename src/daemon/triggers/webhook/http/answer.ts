import type { IncomingMessage, ServerResponse } from 'node:http';

export interface Answer {
  readonly status: number;
  readonly body?: Readonly<Record<string, unknown>>;
  readonly headers?: Readonly<Record<string, string>>;
}

const RETRY_AFTER_SECONDS = '30';

export function refusal(status: number, error: string): Answer {
  return { status, body: { error } };
}

export function send(
  request: IncomingMessage,
  response: ServerResponse,
  { status, body, headers }: Answer,
): void {
  const text = body ? `${JSON.stringify(body)}\n` : '';
  response.writeHead(status, {
    ...(body && { 'content-type': 'application/json' }),
    'content-length': Buffer.byteLength(text),
    ...(status === 503 && { 'retry-after': RETRY_AFTER_SECONDS }),
    ...(!request.complete && { connection: 'close' }),
    ...headers,
  });
  if (request.complete) {
    response.end(text);
    return;
  }
  // Closing with input unread would reset the connection, and could cost the sender this answer.
  response.write(text);
  request.once('end', () => response.end()).resume();
}
