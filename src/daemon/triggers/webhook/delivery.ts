import { isUtf8 } from 'node:buffer';
import type { IncomingHttpHeaders } from 'node:http';
import { JsonText } from '../../../base/text/json-text.js';
import type { TriggerEvent } from '../../../control/protocol/trigger-event.js';

const FORM_START = 'payload=';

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

  /** The text in a form whose only field is `payload`, as GitHub and Gitea can send their JSON. */
  formPayload(): string | undefined {
    const { body } = this;
    if (body.toString('latin1', 0, FORM_START.length) !== FORM_START || body.includes('&')) return;
    try {
      return decodeURIComponent(withSpacesForPluses(body).toString('utf8', FORM_START.length));
    } catch {
      return undefined;
    }
  }

  /** Nothing if the body holds no JSON. */
  json(): JsonText | undefined {
    try {
      this.#parsed ??= { json: new JsonText(this.formPayload() ?? this.body.toString()) };
    } catch {
      this.#parsed = { json: undefined };
    }
    return this.#parsed.json;
  }

  asPayload(): Pick<TriggerEvent, 'payload' | 'encoding'> {
    return isUtf8(this.body)
      ? { payload: this.body.toString() }
      : { payload: this.body.toString('base64'), encoding: 'base64' };
  }
}

/** On a large body of pluses, `replaceAll` takes seconds, and this comes before any proof. */
function withSpacesForPluses(form: Buffer): Buffer {
  const [plus, space] = [0x2b, 0x20];
  const copy = Buffer.from(form);
  for (let i = 0; i < copy.length; i++) if (copy[i] === plus) copy[i] = space;
  return copy;
}
