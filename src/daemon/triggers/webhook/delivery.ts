import { isUtf8 } from 'node:buffer';
import type { JsonText } from '../../../base/text/json-text.js';
import type { TriggerEvent } from '../../../control/protocol/trigger-event.js';
import { formPayloadIn, jsonIn } from '../../runs/body-json.js';
import type { Head } from './http/hook-server.js';

/** What a sender has posted. */
export class Delivery {
  readonly body: Buffer;
  readonly #head: Head;
  #parsed: { readonly json: JsonText | undefined } | undefined;

  constructor(head: Head, body: Buffer) {
    this.#head = head;
    this.body = body;
  }

  get query(): string {
    return this.#head.query;
  }

  withBody(body: Buffer): Delivery {
    return new Delivery(this.#head, body);
  }

  /** Each character is one byte. An empty header counts as none. */
  header(name: string): string | undefined {
    return this.#head.headers[name.toLowerCase()]?.toString() || undefined;
  }

  formPayload(): string | undefined {
    return formPayloadIn(this.body);
  }

  /** Nothing if the body holds no JSON. */
  json(): JsonText | undefined {
    this.#parsed ??= { json: jsonIn(this.body) };
    return this.#parsed.json;
  }

  /** The string at a dotted path into the JSON, if there is one. */
  text(path: string): string | undefined {
    const value = this.json()?.valueAt(path);
    return typeof value === 'string' ? value : undefined;
  }

  asPayload(): Pick<TriggerEvent, 'payload' | 'encoding'> {
    return isUtf8(this.body)
      ? { payload: this.body.toString() }
      : { payload: this.body.toString('base64'), encoding: 'base64' };
  }
}
