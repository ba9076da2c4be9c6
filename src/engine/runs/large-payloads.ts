import { LoopdError } from '../../base/errors.js';
import type { RunEvent } from './run.js';

/** The most of a payload that the history keeps. */
export const MAX_PAYLOAD_BYTES = 2 ** 20;
const CUT_PAYLOAD_LENGTH = 1024;

export const PAYLOAD_CUT = 'its payload was over 1 MiB, and only the start of it has been kept';

/** For one that is posted. */
export function checkPayloadSize(payload: string): string {
  if (Buffer.byteLength(payload) <= MAX_PAYLOAD_BYTES) return payload;
  throw new LoopdError(
    'LIMIT',
    'The payload is larger than the limit of 1 MiB. Post the path of a file instead',
  );
}

/** For an event that needs no more attempts. A history of whole bodies could take 25 GB a job. */
export function withLargePayloadCut(event: RunEvent): RunEvent {
  const { payload = '', encoding, method } = event;
  // The arguments of a method have their own limit.
  if (method || Buffer.byteLength(payload, encoding) <= MAX_PAYLOAD_BYTES) return event;
  // A slice of a string would keep the whole of it in memory.
  const start = Buffer.from(payload.slice(0, CUT_PAYLOAD_LENGTH)).toString();
  return { ...event, payload: start, payloadCut: true };
}
