// Runs inspect-store on a store, and tells damage from a check that could not be made.

import { type ExecFileException, execFile } from 'node:child_process';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { messageOf } from '../../base/errors.js';
import { temporaryPlaces } from '../../base/files/scratch-folder.js';
import { withPrivateView } from './private-view.js';

/** `hindered` says nothing about the store: the machine was in the way. */
export type Finding =
  { readonly stage: 'sound' } | { readonly stage: 'damaged' | 'hindered'; readonly why: string };

/** A line that inspect-store prints. */
export type InspectionReport = Finding | { readonly stage: 'reading' };

/** What following a wrong page does to a process. Any other signal came from outside. */
const CRASHES = ['SIGSEGV', 'SIGBUS', 'SIGABRT', 'SIGFPE', 'SIGILL', 'SIGTRAP'];
const OUT_OF_MEMORY = /out of memory|bad_alloc|\bOOM\b/i;

export async function inspectStore(
  store: string,
  mostEntries: number,
  format: number,
): Promise<Finding> {
  try {
    const places = [...temporaryPlaces(), dirname(store)];
    return await withPrivateView(store, places, (view) => runReader(view, mostEntries, format));
  } catch (error) {
    return { stage: 'hindered', why: messageOf(error) };
  }
}

async function runReader(store: string, mostEntries: number, format: number): Promise<Finding> {
  const program = fileURLToPath(new URL('inspect-store.js', import.meta.url));
  const [error, stdout, stderr] = await new Promise<[ExecFileException | null, string, string]>(
    (resolve) =>
      execFile(
        process.execPath,
        [program, store, `${mostEntries}`, `${format}`],
        { env: { ...process.env, NODE_OPTIONS: '' } },
        (...outcome) => resolve(outcome),
      ),
  );
  const line = stdout.match(/^\{"stage":.*\}$/gm)?.at(-1);
  const last = line === undefined ? undefined : (JSON.parse(line) as InspectionReport);
  if (last && last.stage !== 'reading') return last;
  if (OUT_OF_MEMORY.test(stderr)) return { stage: 'hindered', why: 'its reader ran out of memory' };
  if (last && CRASHES.includes(`${error?.signal}`))
    return { stage: 'damaged', why: 'it crashed its reader' };
  return { stage: 'hindered', why: `its reader ${describeEnd(error, stderr)}` };
}

function describeEnd(error: ExecFileException | null, stderr: string): string {
  if (typeof error?.code === 'string') return `could not be run: ${error.message}`;
  const end = error?.signal ? `was ended by ${error.signal}` : `exited with ${error?.code ?? 0}`;
  const said = /^\w*Error\b.*/m.exec(stderr)?.[0] ?? stderr.trim().split('\n')[0];
  return said ? `${end}: ${said.slice(0, 200)}` : end;
}
