import type { RunOutline } from '../../../daemon/index.js';
import { Section, When } from './basics.js';
import { durationOf, Legend, Mark, summaryOf } from './run-marks.js';
import { counted, formatDuration } from './words.js';

export function DurationPlot({ runs }: { runs: readonly RunOutline[] }) {
  const timed = runs.filter((run) => durationOf(run) !== undefined).reverse();
  const last = timed.at(-1);
  if (!last) return null;
  const lengths = timed.map((run) => durationOf(run) ?? 0);
  const [shortest, longest] = [Math.min(...lengths), Math.max(...lengths, 1)];
  const range = `They took ${formatDuration(shortest)} to ${formatDuration(longest)}`;
  return (
    <Section title="Durations" tools={<Legend states={['succeeded', 'failed']} />}>
      <div class="plot">
        <div class="scale" aria-hidden="true">
          {[longest, longest / 2, 0].map((ms) => (
            <span key={ms}>{ms === 0 ? 0 : formatDuration(ms)}</span>
          ))}
        </div>
        <div class="bars" role="img" aria-label={`${summaryOf(timed)}. ${range}`}>
          {timed.map((run, i) => (
            <Mark
              key={run.id}
              run={run}
              style={{ height: `${(100 * (lengths[i] ?? 0)) / longest}%` }}
            />
          ))}
        </div>
        <p class="ends">
          The last {counted(timed.length, 'run')}. The latest ended <When time={last.at} />.
        </p>
      </div>
    </Section>
  );
}
