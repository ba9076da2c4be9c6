import { TIME_HEADER } from '../../api.js';
import { setDaemonTime } from './daemon-time.js';
import { getToken, keepToken, refuseToken } from './token.js';

export type Query = Readonly<Record<string, string | undefined>>;

export class RequestError extends Error {
  readonly code: string | undefined;

  constructor({ message, code }: { message: string; code?: string }) {
    super(message);
    this.code = code;
  }
}

/** Leaves out what is empty. */
export function withQuery(path: string, query: Query): string {
  const given = Object.entries(query).filter((entry): entry is [string, string] => !!entry[1]);
  return given.length > 0 ? `${path}?${new URLSearchParams(given)}` : path;
}

/** Rejects unless the answer is a success. A token that is refused is forgotten. */
export async function request(path: string, init: RequestInit = {}): Promise<Response> {
  const token = getToken();
  const headers = { ...init.headers, authorization: `Bearer ${token}` };
  const response = await fetch(`/api${path}`, { ...init, headers });
  const time = response.headers.get(TIME_HEADER);
  if (time) setDaemonTime(Number(time));
  if (response.ok) {
    keepToken(token);
    return response;
  }
  if (response.status === 401 && token === getToken()) refuseToken();
  throw new RequestError(await response.json().catch(() => ({ message: response.statusText })));
}

export async function send<T>(path: string, body: object): Promise<T> {
  const headers = { 'content-type': 'application/json' };
  return (await request(path, { method: 'POST', headers, body: JSON.stringify(body) })).json();
}
