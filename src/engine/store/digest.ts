import { createHash } from 'node:crypto';

/** A key of fixed length for text of any. JSON keeps lone surrogates apart. */
export function digest(text: string): string {
  return createHash('sha256').update(JSON.stringify(text)).digest('base64url').slice(0, 22);
}
