import { createHash } from 'node:crypto';
import { createReadStream, statSync } from 'node:fs';
import { fsPath } from '../../base/files/raw-names.js';
import type { TriggerEvent } from '../../control/protocol/trigger-event.js';
import type { Check } from '../../engine/runs/rules.js';
import { defineGuard, fleetMark } from './policy-kind.js';

const REASON = 'the content has not changed (ifChanged)';

export const ifChanged = defineGuard<true>({
  key: 'ifChanged',
  schema: ({ flag }) =>
    flag
      .default(false)
      .describe('Skip a file, or a payload, whose content is the same as last time.'),
  create: (_value, state) => ({
    read: contentOf,
    whySkip: ({ path }, { key, reading: content }) =>
      content && state.get(...markOf(path, key)) === content ? REASON : undefined,
    onPassed({ path }, { tx, key, reading: content }) {
      if (content) state.set(tx, ...markOf(path, key), content);
      else if (path) state.delete(tx, 'content', path);
    },
    inFleet({ path }, { tx, key, reading: content }) {
      // This machine only notes the path, so that it can tell the fleet when that is gone.
      if (path && content) state.set(tx, 'content', path, content);
      return path || content ? checkOf(markOf(path, key), content) : undefined;
    },
  }),
  paths: {
    *list(state) {
      for (const subjects of state.subjects('content')) yield subjects.filter(Boolean);
    },
    forget(tx, state, path) {
      if (!state.get('content', path)) return undefined;
      state.delete(tx, 'content', path);
      return checkOf(markOf(path, ''));
    },
  },
});

function checkOf(mark: string[], value = ''): Check {
  return { mark: fleetMark(...mark), value, reason: REASON };
}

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
