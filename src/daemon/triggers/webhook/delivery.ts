import { isUtf8 } from 'node:buffer';
import type { IncomingHttpHeaders } from 'node:http';
import type { JsonText } from '../../../base/text/json-text.js';
import type { TriggerEvent } from '../../../control/protocol/trigger-event.js';
import { formPayloadIn, jsonIn } from '../../runs/body-json.js';

/** What a sender has posted. */
export class Delivery {
  readonly body: Buffer;
  readonly #headers: IncomingHttpHeaders;
  #parsed: { readonly json: JsonText | undefined } | undefined;

  constructor(headers: IncomingHttpHeaders, body: Buffer) {
    this.#headers = headers;
    this.body = body;
  }

  /** Each character is one byte. An empty header counts as none. */
  header(name: string): string | undefined {
    return this.#headers[name.toLowerCase()]?.toString() || undefined;
  }

  formPayload(): string | undefined {
    return formPayloadIn(this.body);
  }

  /** Nothing if the body holds no JSON. */
  json(): JsonText | undefined {
    this.#parsed ??= { json: jsonIn(this.body) };
    return this.#parsed.json;
  }

  asPayload(): Pick<TriggerEvent, 'payload' | 'encoding'> {
    return isUtf8(this.body)
      ? { payload: this.body.toString() }
      : { payload: this.body.toString('base64'), encoding: 'base64' };
  }
}
