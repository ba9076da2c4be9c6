// `$LOOPD_EXPORT`, the file in which a command leaves variables for the jobs that follow it.

import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { existsSync, lstatSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../../base/errors.js';
import type { Outcome } from '../../../engine/runs/run.js';
import type { Attempt } from '../../runs/action.js';
import { chainOf, type Vars } from '../../runs/follow-up.js';
import type { Secrets } from '../secret-mask.js';

/** For all that a chain has exported. With it, a follow-up's payload still fits in a variable. */
const MAX_BYTES = 16 * 1024;
const PREFIX = 'runs.export-';
const LINE = /^([A-Za-z_]\w*)=([^\0]*)$/;

interface Exported {
  readonly vars?: Vars;
  /** Why some of the file cannot be handed on. It never quotes the file, which may hold a secret. */
  readonly fault?: string;
}

/** The command makes the file, so one that exports nothing costs nothing. The folder must be private. */
export function newExportPath(folder: string): string {
  return join(folder, PREFIX + randomUUID());
}

/** For those that a crash has left. */
export function removeExportFiles(folder: string): void {
  for (const name of readdirSync(folder))
    if (name.startsWith(PREFIX)) rmSync(join(folder, name), { recursive: true, force: true });
}

/** Reads the file, and removes it. A success whose variables cannot all be handed on has failed. */
export function withExported(
  outcome: Outcome,
  path: string,
  attempt: Attempt,
  secrets: Secrets,
): Outcome {
  if (!existsSync(path)) return outcome;
  const { vars, fault } = take(path, chainOf(attempt.event).vars);
  const masked = Object.entries(vars ?? {}).map(([name, value]) => {
    const shown = secrets.mask(value);
    if (shown !== value) attempt.newLog().warn(`${name} holds a secret, which is handed on masked`);
    return [name, shown];
  });
  const exported = vars && Object.fromEntries(masked);
  if (!fault || outcome.state !== 'succeeded' || attempt.earlyEnd.outcome)
    return { ...outcome, exported };
  const { output, printed } = outcome;
  return { state: 'failed', reason: fault, output, printed, exported, isPermanent: true };
}

function take(path: string, inherited: Vars | undefined): Exported {
  const tooLarge = `the variables of $LOOPD_EXPORT are over the limit of ${MAX_BYTES / 1024} KB for a chain. Export the path of a file instead`;
  try {
    const stats = lstatSync(path);
    if (!stats.isFile()) return { fault: '$LOOPD_EXPORT is not a regular file' };
    if (stats.size > MAX_BYTES) return { fault: tooLarge };
    const exported = parse(readFileSync(path));
    const all = Object.entries({ ...inherited, ...exported.vars });
    const size = all.reduce((sum, entry) => sum + Buffer.byteLength(entry.join('=')) + 1, 0);
    return size > MAX_BYTES ? { fault: tooLarge } : exported;
  } catch (error) {
    return { fault: `cannot read $LOOPD_EXPORT: ${messageOf(error)}` };
  } finally {
    rmSync(path, { recursive: true, force: true });
  }
}

function parse(bytes: Buffer): Exported {
  if (!isUtf8(bytes)) return { fault: '$LOOPD_EXPORT is not UTF-8 text' };
  const lines = `${bytes}`.replace(/^\uFEFF/, '').split(/\r?\n/);
  const bad = lines.findIndex((line) => line.trim() !== '' && !LINE.test(line));
  const entries = lines.map((line) => LINE.exec(line)?.slice(1)).filter((entry) => !!entry);
  return {
    ...(entries.length > 0 && { vars: Object.fromEntries(entries) }),
    ...(bad >= 0 && {
      fault: `line ${bad + 1} of $LOOPD_EXPORT is not NAME=value. A name has letters, digits and _, and a value has one line`,
    }),
  };
}
