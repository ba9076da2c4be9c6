import type { Trouble } from '../../api.js';
import { jobAddress, Link, runAddress } from '../data/address.js';
import { Badge, type IconName, Section, type Tone } from './basics.js';
import { capitalised } from './words.js';

const KINDS: Record<Trouble['kind'], [label: string, Tone, IconName]> = {
  reload: ['Reload refused', 'bad', 'alert'],
  redis: ['Redis', 'bad', 'alert'],
  failing: ['Failing', 'bad', 'cross'],
  overdue: ['Overdue', 'bad', 'clock'],
  watch: ['Not armed', 'bad', 'alert'],
  removed: ['Removed', 'warn', 'stop'],
  paused: ['Paused', 'warn', 'pause'],
};

interface TroublesProps {
  readonly troubles: readonly Trouble[];
  readonly more?: number;
  /** On a job's own view, it needs no naming. */
  readonly namesJobs?: boolean;
}

export function Troubles({ troubles, more = 0, namesJobs = true }: TroublesProps) {
  if (troubles.length === 0) return null;
  return (
    <Section title="Needs attention">
      <ul class="troubles">
        {troubles.map(({ kind, job, run, text }) => {
          const [label, tone, icon] = KINDS[kind];
          return (
            <li key={`${kind} ${job} ${text}`}>
              <Badge tone={tone} icon={icon}>
                {label}
              </Badge>
              <span>
                {job && namesJobs && (
                  <Link to={jobAddress(job)} class="name">
                    {job}
                  </Link>
                )}
                <span class="detail">{capitalised(text)}</span>
              </span>
              {run && <Link to={runAddress(run)}>See the run</Link>}
            </li>
          );
        })}
      </ul>
      {more > 0 && <p class="foot">And {more.toLocaleString()} more.</p>}
    </Section>
  );
}
