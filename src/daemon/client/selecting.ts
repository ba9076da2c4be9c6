// The client's side of the requests that have a selector.

import { join } from 'node:path';
import { checkDate, checkFunction } from '../../base/argument-checks.js';
import { codeOf, LoopdError, messageOf } from '../../base/errors.js';
import { homeFor } from '../../base/files/home-folder.js';
import type {
  BulkProgress,
  BulkResult,
  RunSelector,
} from '../../control/protocol/selector-types.js';
import type { Connection } from '../../control/socket/connection.js';
import type { BulkVerb } from '../../engine/runs/run-selection.js';

/** The runs to retry, cancel or purge, and how. */
export interface BulkOptions extends RunSelector {
  /** Without it, a selector that has no field is refused. */
  readonly all?: boolean | undefined;
  /** Only counts what would be changed. */
  readonly dryRun?: boolean | undefined;
  readonly onProgress?: ((progress: BulkProgress) => void) | undefined;
  /** Stops the change within a few hundred runs. It then rejects with CANCELLED. */
  readonly signal?: AbortSignal | undefined;
}

const COMMANDS = { retry: 'retrySelected', cancel: 'cancelSelected', purge: 'purge' } as const;
export const PAST_TENSE = { retry: 'retried', cancel: 'cancelled', purge: 'purged' } as const;

/** As it goes over the socket. What is wrong with it is left for the daemon to say. */
export function portable(selector: RunSelector): RunSelector {
  const { since, until, path } = selector;
  return {
    ...selector,
    since: since === undefined ? since : checkDate('since', since),
    until: until === undefined ? until : checkDate('until', until),
    path: typeof path === 'string' && path.includes('/') ? absoluteGlob(path) : path,
  };
}

/** Any field of `history` but these would be ignored by an earlier daemon. */
export function isBeyondHistory({ job: _, state, ...others }: RunSelector): boolean {
  return Array.isArray(state) || Object.values(others).some((value) => value !== undefined);
}

/** Selectors have commands of their own, so that an earlier daemon refuses them. */
export function explainRefusal(error: unknown): never {
  if (!messageOf(error).startsWith('Expected the command to be')) throw error;
  throw new LoopdError(
    'WRONG_STATE',
    'The daemon is too old to select runs in this way, and has done nothing. Restart the daemon',
  );
}

/** @param connection One that has no other use, since an interruption is for all that it has asked. */
export async function changeSelected(
  connection: Connection,
  verb: BulkVerb,
  { all, dryRun, onProgress = () => {}, signal, ...selector }: BulkOptions,
): Promise<BulkResult> {
  checkFunction('onProgress', onProgress);
  const request = { selector: portable(selector), all, dryRun };
  const interrupt = () => void connection.request('interrupt').catch(() => {});
  let progress: BulkProgress | undefined;
  let thrown: { error: unknown } | undefined;
  const hear = (notice: unknown) => {
    progress = notice as BulkProgress;
    try {
      if (!thrown) onProgress(progress);
    } catch (error) {
      thrown = { error };
      interrupt();
    }
  };
  if (signal?.aborted) interrupt();
  signal?.addEventListener('abort', interrupt);
  try {
    const result = await connection.request<BulkResult>(COMMANDS[verb], request, hear);
    if (!thrown) return result;
  } catch (error) {
    if (!thrown)
      throw progress && !dryRun ? withProgress(error, verb, progress) : explainRefusal(error);
  } finally {
    signal?.removeEventListener('abort', interrupt);
  }
  throw thrown.error;
}

function withProgress(
  cause: unknown,
  verb: BulkVerb,
  { changed, total }: BulkProgress,
): LoopdError {
  const code = String(codeOf(cause));
  // The last page may have been changed, and the answer lost.
  const isUnsure = total > 0 && (code === 'NOT_RUNNING' || code === 'REDIS_AWAY');
  const count = isUnsure ? `At least ${changed}` : changed;
  const soFar = `${count} ${changed === 1 ? 'run was' : 'runs were'} ${PAST_TENSE[verb]}`;
  const why = messageOf(cause).replace(/[^.?]$/, '$&.');
  return new LoopdError(code, `${why} ${soFar}. It is safe to ask again`, { cause });
}

/** The name of the current folder is no glob, whatever characters it has. */
function absoluteGlob(glob: string): string {
  const [folder, rest] = glob.startsWith('~/')
    ? [homeFor(glob), glob.slice(2)]
    : [process.cwd(), glob];
  const start = glob.startsWith('/') ? '/' : folder.replace(/[\\*?[\]{}()!+@|]/g, '\\$&');
  return join(start, glob.endsWith('/') ? `${rest}**` : rest);
}
