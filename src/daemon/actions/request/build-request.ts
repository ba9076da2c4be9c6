// Fills in a request's placeholders, each encoded so that it cannot leave the place where it stands.

import { unescape as percentDecode } from 'node:querystring';
import { pathBytes } from '../../../base/files/raw-names.js';
import type { JobEvent } from '../../runs/action.js';
import { missingFile } from '../missing-file.js';
import { PayloadFields } from '../payload-fields.js';
import { textOf } from './event-text.js';
import { type BodyFormat, type RequestConfig, WHOLE_PAYLOAD } from './request-config.js';
import { fileInPathOf, fill, type Placeholder, pathOf, withPlainFields } from './template.js';

export interface HttpRequest {
  readonly url: URL;
  readonly method: string;
  /** By their names in lower case. Each character of a value is one byte. */
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Buffer | undefined;
}

type Encode = (text: string) => string;
type TextOf = (name: Placeholder, escaped?: Encode) => string;

const ENTITIES: Record<string, string> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  "'": '&#39;',
};

const ENCODERS: Record<BodyFormat, Encode> = {
  json: (text) => JSON.stringify(wellFormed(text)).slice(1, -1),
  form: percentEncode,
  markup: (text) => entities(text, /[&<>"']/g),
  text: (text) => text,
};

export function buildRequest(config: RequestConfig, event: JobEvent): HttpRequest {
  const fields = new PayloadFields(event);
  const valueFor: TextOf = (name, escaped) => textOf(name, event, fields, escaped);
  const url = buildUrl(config.url, event, valueFor);
  const headers: Record<string, string> = {};
  if (url.username || url.password) {
    const login = Buffer.from(percentDecode(`${url.username}:${url.password}`));
    headers.authorization = `Basic ${login.toString('base64')}`;
    Object.assign(url, { username: '', password: '' });
  }
  for (const [name, template] of Object.entries(config.headers)) {
    const value = fill(template, (each) => valueFor(each).replace(/\p{Cc}+/gu, ' '));
    headers[name.toLowerCase()] = Buffer.from(value.trim()).toString('latin1');
  }
  return { url, method: config.method, headers, body: buildBody(config, event, valueFor) };
}

function buildUrl(template: string, event: JobEvent, valueFor: TextOf): URL {
  const missing = event.path === undefined && fileInPathOf(template);
  if (missing) throw missingFile(event.type, `the URL with {${missing}}`);
  const filled = fill(template, (name) => percentEncode(valueFor(name)));
  // Escaping is no help here, since %2E counts as a dot.
  if (countDotSegments(filled) > countDotSegments(withPlainFields(template)))
    throw new Error('a placeholder is "." or "..", which would lead to another path of the URL');
  return new URL(filled);
}

function countDotSegments(url: string): number {
  return pathOf(url)
    .split(/[/\\]/)
    .filter((segment) => /^(\.|%2e){1,2}$/i.test(segment)).length;
}

function buildBody(config: RequestConfig, event: JobEvent, valueFor: TextOf): Buffer | undefined {
  const { json, body } = config;
  const escaped: Encode = (text) => (config.escape === 'slack' ? entities(text, /[&<>]/g) : text);
  if (body?.template === WHOLE_PAYLOAD && !config.escape)
    return Buffer.from(event.payload ?? '', event.encoding);
  if (body) {
    const encode = ENCODERS[body.format];
    return Buffer.from(fill(body.template, (name) => encode(escaped(valueFor(name, escaped)))));
  }
  if (json === undefined) return undefined;
  const encode: Encode = (text) => wellFormed(escaped(text));
  return Buffer.from(
    JSON.stringify(fillJson(json, event, (name) => valueFor(name, escaped), encode)),
  );
}

function fillJson(value: unknown, event: JobEvent, valueFor: TextOf, encode: Encode): unknown {
  const inside = (inner: unknown) => fillJson(inner, event, valueFor, encode);
  if (typeof value === 'string') return fill(value, (name) => encode(valueFor(name)));
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value))
    return value.flatMap((item) => (item === '{paths}' ? event.paths.map(encode) : [inside(item)]));
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, inside(inner)]));
}

/** A file name that is not UTF-8 keeps its bytes. */
function percentEncode(text: string): string {
  const hex = (byte: string) => byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0');
  return pathBytes(text)
    .toString('latin1')
    .replace(/[^\w.~-]/g, (byte) => `%${hex(byte)}`);
}

function entities(text: string, characters: RegExp): string {
  return text.replace(characters, (character) => ENTITIES[character] as string);
}

/** Many parsers of JSON refuse half of a surrogate pair. */
function wellFormed(text: string): string {
  return Buffer.from(text).toString();
}
