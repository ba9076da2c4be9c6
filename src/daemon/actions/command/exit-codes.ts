// What a command's exit code means.

import type { Outcome } from '../../../engine/runs/run.js';
import type { JobSource, Values } from '../../settings/kind.js';

const MEANINGS = ['ok', 'skip', 'fatal'] as const;

type Meaning = (typeof MEANINGS)[number];

export type ExitCodes = { readonly [meaning in Meaning]?: readonly number[] | undefined };

export function exitCodesKey({ z, section, wholeNumber }: Values) {
  const code = wholeNumber(0, 255);
  const codes = z.union([code.transform((each) => [each]), z.array(code)]).optional();
  return section({
    ok: codes.describe('These count as a success, as 0 does.'),
    skip: codes.describe('With these the run is skipped, and nothing follows it.'),
    fatal: codes.describe('With these the run fails, and is not tried again.'),
  })
    .optional()
    .describe("What the command's exit codes mean.");
}

export function checkExitCodes(codes: ExitCodes, { report }: JobSource): void {
  for (const meaning of MEANINGS)
    for (const [i, code] of (codes[meaning] ?? []).entries()) {
      const first = meaningOf(code, codes);
      if (first !== meaning)
        report(`${code} is under ${first} too. Remove one`, 'exitCodes', meaning, i);
    }
}

export function meaningOf(code: number | undefined, codes: ExitCodes = {}): Meaning | undefined {
  return MEANINGS.find((meaning) => code !== undefined && codes[meaning]?.includes(code));
}

/** @param how Such as "exit code 3". */
export function outcomeOfExit(exitCode: number, how: string, codes?: ExitCodes): Outcome {
  const meaning = meaningOf(exitCode, codes);
  const reason = meaning ? `${how} (exitCodes: ${meaning})` : how;
  if (meaning === 'skip') return { state: 'skipped', reason, exitCode };
  if (meaning === 'fatal') return { state: 'failed', reason, exitCode, isPermanent: true };
  if (exitCode === 0) return { state: 'succeeded', exitCode };
  return meaning
    ? { state: 'succeeded', result: reason, exitCode }
    : { state: 'failed', reason, exitCode };
}
