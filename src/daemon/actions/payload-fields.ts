import { LoopdError } from '../../base/errors.js';
import type { JsonText } from '../../base/text/json-text.js';
import type { RunEvent } from '../../engine/runs/run.js';
import { jsonIn } from '../runs/body-json.js';
import type { Field } from './placeholder-syntax.js';

/** An event cannot give what a placeholder asks for. Another attempt would have the same event. */
export class PlaceholderError extends LoopdError {
  override name = 'PlaceholderError';

  /** @param subject What holds the placeholder, such as "the request". */
  constructor(subject: string, placeholder: string, cause: string) {
    super('UNFILLED_PLACEHOLDER', `${subject} needs {${placeholder}}, and ${cause}`);
  }
}

/** The fields of one event's payload, which is parsed once, and only if a field is asked for. */
export class PayloadFields {
  readonly #event: RunEvent;
  #json: JsonText | undefined;

  constructor(event: RunEvent) {
    this.#event = event;
  }

  /** Throws a `PlaceholderError`, which never quotes the payload. */
  textOf(field: Field, subject: string): string {
    const { type, payload, encoding } = this.#event;
    if (!payload) throw new PlaceholderError(subject, field, `the ${type} event has no payload`);
    this.#json ??= jsonIn(Buffer.from(payload, encoding));
    if (!this.#json) throw new PlaceholderError(subject, field, 'the payload is not JSON');
    const path = field.slice('payload.'.length);
    const text = this.#json.textAt(path);
    if (text === undefined)
      throw new PlaceholderError(subject, field, `the payload has no field ${path}`);
    // JSON can spell half of a surrogate pair, which would be taken for a raw byte of a file's name.
    return Buffer.from(text).toString();
  }

  /** `textOf`, for a field that says whom an event is about. A null names nobody. */
  nameIn(field: Field, subject: string): string {
    const text = this.textOf(field, subject);
    const path = field.slice('payload.'.length);
    if (this.#json?.valueAt(path) !== null) return text;
    throw new PlaceholderError(subject, field, `the payload's field ${path} is null`);
  }
}
