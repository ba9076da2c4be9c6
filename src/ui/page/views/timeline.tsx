import type { TimelineData, TimeRange } from '../../api.js';
import { changedAddress, Link, useTitle } from '../data/address.js';
import type { Query } from '../data/request.js';
import { useData, useNow } from '../data/use-data.js';
import { LoadError, Section } from '../parts/basics.js';
import { JobPager, SearchBox } from '../parts/job-search.js';
import { Legend } from '../parts/run-marks.js';
import { TimeAxis } from '../parts/time-axis.js';
import { TrackRow } from '../parts/track.js';
import { Troubles } from '../parts/troubles.js';
import { formatShortDate } from '../parts/words.js';

const HOUR = 3_600_000;
/** By their hours. */
const SPANS = [
  ['0.25', '15 min'],
  ['1', '1 hour'],
  ['6', '6 hours'],
  ['24', '1 day'],
  ['168', '1 week'],
];
/** The hours of the day, in the browser's zone. */
const NIGHT = { begins: 18, ends: 8 };
const LEGEND = [
  'succeeded',
  'failed',
  'interrupted',
  'skipped',
  'cancelled',
  'running',
  'coming',
] as const;

export function TimelineView({ query: { q, page, hours = '6', from } }: { query: Query }) {
  const now = useNow();
  // The window moves on in twenty steps, even if nothing happens.
  const step = `${Math.floor(now / ((Number(hours) * HOUR) / 20))}`;
  const { data, error } = useData<TimelineData>('/timeline', { q, page, hours, from, step });
  useTitle('Timeline');
  // Once it has been moved, another span keeps its middle.
  const startFor = (span: number) =>
    from && `${Number(from) + ((Number(hours) - span) * HOUR) / 2}`;
  const night = (label: string, first: number, last: number) => {
    const wanted = nights(now, first, last);
    return (
      <Link
        to={changedAddress(wanted)}
        aria-current={wanted.from === from && wanted.hours === hours}
      >
        {label}
      </Link>
    );
  };
  return (
    <>
      <div class="heading">
        <h1>Timeline</h1>
        <nav class="choices" aria-label="Span">
          {SPANS.map(([value, label]) => (
            <Link
              key={value}
              to={changedAddress({ hours: value, from: startFor(Number(value)) })}
              aria-current={value === hours}
            >
              {label}
            </Link>
          ))}
          {night('Last night', -1, -1)}
          {night('Tonight', 0, 0)}
          {night('Both nights', -1, 0)}
        </nav>
      </div>
      <LoadError error={error} />
      {data && <Troubles troubles={data.troubles} />}
      {data && (
        <Section title="Runs and coming times" tools={<SearchBox value={q} />}>
          <Panning range={data} isMoved={from !== undefined} />
          <div class="timeline">
            <TimeAxis range={data} now={now} />
            {data.jobs.map((track) => (
              <TrackRow key={track.job} track={track} range={data} now={now} />
            ))}
          </div>
          {data.total > 0 ? <JobPager {...data} /> : <p class="foot">There are no jobs yet.</p>}
          <div class="foot">
            <Legend states={LEGEND} />
          </div>
        </Section>
      )}
    </>
  );
}

function Panning({ range: { from, to }, isMoved }: { range: TimeRange; isMoved: boolean }) {
  const half = Math.round((to - from) / 2);
  return (
    <nav class="foot panning" aria-label="Time">
      <span>
        {formatShortDate(from)} to {formatShortDate(to)}
      </span>
      <span class="choices">
        <Link to={changedAddress({ from: `${from - half}` })}>Earlier</Link>
        <Link to={changedAddress({ from: undefined })} aria-current={!isMoved}>
          Now
        </Link>
        <Link to={changedAddress({ from: `${from + half}` })}>Later</Link>
      </span>
    </nav>
  );
}

/** The query for some nights, which are counted from the one that begins today. */
function nights(now: number, first: number, last: number): Query {
  const today = new Date(now);
  const at = (days: number, hour: number) =>
    new Date(today.getFullYear(), today.getMonth(), today.getDate() + days, hour).getTime();
  const [from, to] = [at(first, NIGHT.begins), at(last + 1, NIGHT.ends)];
  return { from: `${from}`, hours: `${(to - from) / HOUR}` };
}
