import type { z } from 'zod';
import type { JobSource, Values } from '../../settings/kind.js';
import type { ProxyConfig } from '../../settings/proxy.js';
import { FIELDS_ALONE, isOneField } from '../placeholder-syntax.js';
import { falsePlaceholdersIn, fill, hasPlaceholder, withPlainFields } from './template.js';

export type BodyFormat = 'json' | 'form' | 'markup' | 'text';

export interface RequestConfig {
  readonly kind: 'request';
  readonly url: string;
  readonly method: string;
  /** They hold a Content-Type if there is something to send. */
  readonly headers: Readonly<Record<string, string>>;
  readonly json: unknown;
  readonly body: { readonly template: string; readonly format: BodyFormat } | undefined;
  readonly escape: 'slack' | undefined;
  /** Absent if the job has a `timeout` of its own. */
  readonly timeout: number | undefined;
  /** The config's. It is here so that a reload which changes it replaces the action. */
  readonly proxy?: ProxyConfig;
}

/** A body that is only this is the payload's own bytes, with no encoding. */
export const WHOLE_PAYLOAD = '{payload}';

const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'] as const;
const DEFAULT_TIMEOUT_MS = 30_000;

export function requestSchema({ z, withShortForm, section, text, choice }: Values) {
  return withShortForm(
    z.string(),
    (url) => ({ url }),
    section(
      {
        url: text.describe('Where to send it. Logs and history show only its host.'),
        method: z
          .string()
          .meta({ enum: METHODS })
          .toUpperCase()
          .pipe(z.enum(METHODS))
          .optional()
          .describe('Default: POST with json or body, otherwise GET.'),
        headers: z
          .record(
            z.string().regex(/^[\w!#$%&'*+.^`|~-]+$/, 'This cannot be the name of a header'),
            z.union([z.string(), z.number(), z.boolean()]).transform(String),
          )
          .default({}),
        json: z.unknown().optional().describe('A value to send as JSON.'),
        body: z.string().optional().describe('Text to send.'),
        escape: choice('slack').optional().describe('Also escape &, < and > in placeholders.'),
      },
      (key) =>
        ['timeout', 'retry'].includes(key)
          ? 'This belongs to the job. Put it beside request'
          : undefined,
    ),
  );
}

type ParsedRequest = z.output<ReturnType<typeof requestSchema>>;
type Report = JobSource['report'];

export function resolveRequest(
  given: ParsedRequest,
  hasTimeout: boolean,
  source: JobSource,
): RequestConfig {
  const report: Report = (message, ...path) => source.report(message, 'request', ...path);
  const { url, json, body } = given;
  const sends = json !== undefined || body !== undefined;
  const method = given.method ?? (sends ? 'POST' : 'GET');
  if (json !== undefined && body !== undefined)
    report('A request has one body. Remove json or body', 'body');
  if (sends && (method === 'GET' || method === 'HEAD'))
    report(`A ${method} request has no body. Use POST, or remove the body`, 'method');
  checkUrl(url, report);
  checkHeaders(given.headers, report);
  checkJson(json, report, ['json']);
  for (const key of ['url', 'headers', 'json', 'body'] as const) {
    for (const slip of new Set(textsIn(given[key]).flatMap(falsePlaceholdersIn)))
      source.warn(slip, 'request', key);
  }
  if (
    typeof json === 'string' &&
    (json === WHOLE_PAYLOAD || (/^\s*[[{]/.test(json) && isJsonTemplate(json)))
  )
    source.warn(
      'This is sent as one JSON string. To send text that is JSON already, use body',
      'request',
      'json',
    );

  const headers = { ...given.headers };
  const typeKey = Object.keys(headers).find((name) => /^content-type$/i.test(name));
  const isJson = body === undefined || (/^\s*[[{]/.test(body) && isJsonTemplate(body));
  const usualType = isJson ? 'application/json' : 'text/plain; charset=utf-8';
  const type = typeKey ? (headers[typeKey] as string) : usualType;
  if (!typeKey && !isJson && hasUnquotedField(body))
    source.warn(
      'A field stands outside quotes, so this is sent as plain text, with nothing escaped. To send JSON, put each placeholder inside quotes',
      'request',
      'body',
    );
  if (sends && !typeKey) headers['Content-Type'] = type;
  return {
    kind: 'request',
    url,
    method,
    headers,
    json,
    body: body === undefined ? undefined : { template: body, format: formatOf(body, type, report) },
    escape: given.escape,
    timeout: hasTimeout ? undefined : DEFAULT_TIMEOUT_MS,
    ...(source.proxy && { proxy: source.proxy }),
  };
}

function textsIn(value: unknown): string[] {
  if (typeof value === 'string') return [value];
  return typeof value === 'object' && value !== null
    ? Object.entries(value).flat().flatMap(textsIn)
    : [];
}

/** No message repeats the URL, which may be a secret. */
function checkUrl(url: string, report: Report): void {
  const [, authority] = /^https?:\/\/([^/\\?#\s]+)(?:[/?#]|$)/i.exec(withPlainFields(url)) ?? [];
  if (authority && hasPlaceholder(authority))
    report('A placeholder cannot choose the host. Put it after a "/" or a "?"', 'url');
  else if (!authority || !URL.canParse(url))
    report('This is not a URL. Write one like https://example.com/path', 'url');
}

function checkHeaders(headers: Record<string, string>, report: Report): void {
  const seen = new Set<string>();
  for (const [name, value] of Object.entries(headers)) {
    const refuse = (message: string) => report(message, 'headers', name);
    if (seen.has(name.toLowerCase())) refuse('This header is given twice. Remove one');
    else if (/^(content-length|transfer-encoding)$/i.test(name))
      refuse('loopd sets this header. Remove it');
    else if (/^(host|content-type)$/i.test(name) && hasPlaceholder(value))
      refuse('This header cannot hold a placeholder');
    else if (/(?!\t)\p{Cc}/u.test(value)) refuse('A header must be one line of text');
    seen.add(name.toLowerCase());
  }
}

function checkJson(value: unknown, report: Report, path: (string | number)[]): void {
  if (typeof value !== 'object' || value === null) return;
  const entries = Array.isArray(value) ? [...value.entries()] : Object.entries(value);
  for (const [key, inner] of entries) {
    // To YAML, {summary} with no quotes is a key that has no value.
    if (entries.length === 1 && inner === null && hasPlaceholder(`{${key}}`))
      report(`To mean the placeholder, put it in quotes: "{${key}}"`, ...path);
    else if (hasPlaceholder(`${key}`))
      report('A placeholder can stand in a value, and not in a key', ...path, key);
    checkJson(inner, report, [...path, key]);
  }
}

function formatOf(body: string, contentType: string, report: Report): BodyFormat {
  const type = contentType.toLowerCase().replace(/\s*;.*/, '');
  if (body === WHOLE_PAYLOAD || isOneField(body) || !hasPlaceholder(body)) return 'text';
  if (type.startsWith('multipart/'))
    report('A placeholder cannot be kept inside one part of a multipart body', 'body');
  if (type === 'application/x-www-form-urlencoded') return 'form';
  if (/[/+](xml|html)$/.test(type)) return 'markup';
  if (!/[/+-](nd)?json$/.test(type)) return 'text';
  if (!isJsonTemplate(body) && !body.trim().split('\n').every(isJsonTemplate))
    report('This must be JSON, with each placeholder inside quotes. Or use json instead', 'body');
  return 'json';
}

/** Whether it would be JSON if its fields were numbers. */
function hasUnquotedField(body: string): boolean {
  const withNumbers = FIELDS_ALONE.fill(body, () => '0');
  return /^\s*[[{]/.test(withNumbers) && isJsonTemplate(withNumbers);
}

function isJsonTemplate(text: string): boolean {
  try {
    // This letter is valid JSON only inside a string.
    JSON.parse(fill(text, () => 'x'));
    return true;
  } catch {
    return false;
  }
}
