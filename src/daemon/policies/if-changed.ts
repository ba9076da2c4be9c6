import { createHash } from 'node:crypto';
import { createReadStream, statSync } from 'node:fs';
import { fsPath } from '../../base/files/raw-names.js';
import type { TriggerEvent } from '../../control/protocol/trigger-event.js';
import { defineGuard } from './policy-kind.js';

export const ifChanged = defineGuard<true>({
  key: 'ifChanged',
  schema: ({ flag }) =>
    flag
      .default(false)
      .describe('Skip a file, or a payload, whose content is the same as last time.'),
  create: (_value, state) => ({
    read: contentOf,
    whySkip: ({ path }, { key, reading: content }) =>
      content && state.get(...markOf(path, key)) === content
        ? 'the content has not changed (ifChanged)'
        : undefined,
    onPassed({ path }, { tx, key, reading: content }) {
      if (content) state.set(tx, ...markOf(path, key), content);
      else if (path) state.delete(tx, 'content', path);
    },
  }),
  paths: {
    *list(state) {
      for (const subjects of state.subjects('content')) yield subjects.filter(Boolean);
    },
    forget: (tx, state, path) => state.delete(tx, 'content', path),
  },
});

/** A file is compared with itself, and a payload with the last of its key. */
function markOf(path: string | undefined, key: string): [kind: string, subject: string] {
  return path === undefined && key ? ['payload', key] : ['content', path ?? ''];
}

/** A hash of the event's file or payload, if it has either. */
async function contentOf({ path, payload }: TriggerEvent): Promise<string | undefined> {
  const hash = createHash('sha256');
  if (path === undefined)
    return payload === undefined ? undefined : hash.update(payload).digest('base64url');
  try {
    if (!statSync(fsPath(path)).isFile()) return undefined; // Reading a FIFO would never end.
    for await (const chunk of createReadStream(fsPath(path))) hash.update(chunk);
    return hash.digest('base64url');
  } catch {
    return undefined;
  }
}
