// One reading of a body, so that a field which a webhook's `match` has seen is there for the action.

import { JsonText } from '../../base/text/json-text.js';

const FORM_START = 'payload=';

/** Nothing if the body holds no JSON. */
export function jsonIn(body: Buffer): JsonText | undefined {
  try {
    return new JsonText(formPayloadIn(body) ?? body.toString());
  } catch {
    return undefined;
  }
}

/** The text in a form whose only field is `payload`, as GitHub and Gitea can send their JSON. */
export function formPayloadIn(body: Buffer): string | undefined {
  if (body.toString('latin1', 0, FORM_START.length) !== FORM_START || body.includes('&')) return;
  try {
    return decodeURIComponent(withSpacesForPluses(body).toString('utf8', FORM_START.length));
  } catch {
    return undefined;
  }
}

/** On a large body of pluses, `replaceAll` takes seconds, and this comes before any proof. */
function withSpacesForPluses(form: Buffer): Buffer {
  const [plus, space] = [0x2b, 0x20];
  const copy = Buffer.from(form);
  for (let i = 0; i < copy.length; i++) if (copy[i] === plus) copy[i] = space;
  return copy;
}
