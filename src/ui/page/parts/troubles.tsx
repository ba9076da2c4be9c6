import { TROUBLE_LABELS, type Trouble } from '../../api.js';
import { changedAddress, jobAddress, Link, runAddress } from '../data/address.js';
import { Badge, type IconName, Section, type Tone } from './basics.js';
import { Verbatim } from './verbatim.js';
import { capitalised } from './words.js';

const MORE_AT_ONCE = 100;
const LOOKS: Record<Trouble['kind'], [Tone, IconName]> = {
  reload: ['bad', 'alert'],
  redis: ['bad', 'alert'],
  daemon: ['bad', 'alert'],
  failing: ['bad', 'cross'],
  overdue: ['bad', 'clock'],
  watch: ['bad', 'alert'],
  removed: ['warn', 'stop'],
  paused: ['warn', 'pause'],
};

interface TroublesProps {
  readonly troubles: readonly Trouble[];
  readonly more?: number;
  /** On a job's own view, it needs no naming. */
  readonly namesJobs?: boolean;
}

export function TroubleBadge({ kind }: Pick<Trouble, 'kind'>) {
  const [tone, icon] = LOOKS[kind];
  return (
    <Badge tone={tone} icon={icon}>
      {TROUBLE_LABELS[kind]}
    </Badge>
  );
}

export function Troubles({ troubles, more = 0, namesJobs = true }: TroublesProps) {
  if (troubles.length === 0) return null;
  return (
    <Section title="Needs attention">
      <ul class="troubles">
        {troubles.map(({ kind, job, run, text }) => (
          <li key={`${kind} ${job} ${text}`}>
            <TroubleBadge kind={kind} />
            <span>
              {job && namesJobs && (
                <Link to={jobAddress(job)} class="name">
                  {job}
                </Link>
              )}
              <Verbatim text={capitalised(text)} hasLines />
            </span>
            {run && <Link to={runAddress(run)}>See the run</Link>}
          </li>
        ))}
      </ul>
      {more > 0 && (
        <p class="foot">
          <Link to={changedAddress({ troubles: `${troubles.length + MORE_AT_ONCE}` })}>
            {more > MORE_AT_ONCE
              ? `Show ${MORE_AT_ONCE} of ${more.toLocaleString()} more`
              : `Show ${more} more`}
          </Link>
        </p>
      )}
    </Section>
  );
}
