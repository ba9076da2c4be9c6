// Runs as marks in a drawing. Each state has a shape of its own, as well as a colour.

import type { AttemptOutline } from '../../../control/protocol/report-types.js';
import type { RunOutline } from '../../../daemon/index.js';
import { navigate, runAddress } from '../data/address.js';
import { capitalised, counted, formatDate, formatDuration } from './words.js';

export function durationOf({ state, at, startedAt }: AttemptOutline): number | undefined {
  const ran = startedAt !== undefined && (state === 'succeeded' || state === 'failed');
  return ran ? Math.max(at - startedAt, 0) : undefined;
}

/** For those who cannot see the drawing, as in "3 runs: 2 succeeded, 1 failed". */
export function summaryOf(runs: readonly AttemptOutline[], noun = 'run'): string {
  const counts = new Map<string, number>();
  for (const { state } of runs) counts.set(state, (counts.get(state) ?? 0) + 1);
  const parts = Array.from(counts, ([state, count]) => `${count} ${state}`);
  return runs.length === 0 ? `No ${noun}s` : `${counted(runs.length, noun)}: ${parts.join(', ')}`;
}

/** A click leads to the run. The keyboard gets there by the job's list of runs. */
export function Mark({ run, style }: { run: AttemptOutline; style?: Record<string, string> }) {
  const ms = durationOf(run);
  const took = ms === undefined ? '' : ` in ${formatDuration(ms)}`;
  return (
    // biome-ignore lint/a11y/noStaticElementInteractions lint/a11y/useKeyWithClickEvents: See above.
    <span
      class={`mark ${run.state}`}
      style={style}
      title={`${capitalised(run.state)}${took}, ${formatDate(run.at)}`}
      onClick={() => navigate(runAddress(run.id))}
    />
  );
}

/** The oldest is on the left. */
export function Strip({ runs }: { runs: readonly RunOutline[] }) {
  return (
    <span class="strip" role="img" aria-label={summaryOf(runs)}>
      {runs.toReversed().map((run) => (
        <Mark key={run.id} run={run} />
      ))}
    </span>
  );
}

export function Legend({ states }: { states: readonly (AttemptOutline['state'] | 'coming')[] }) {
  return (
    <ul class="legend" aria-label="Legend">
      {states.map((state) => (
        <li key={state}>
          <span class={`mark ${state}`} />
          {capitalised(state)}
        </li>
      ))}
    </ul>
  );
}
