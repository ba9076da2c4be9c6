import type { JobOutline, RunOutline } from '../../../daemon/index.js';
import type { TimelineData } from '../../api.js';
import { changedAddress, jobAddress, Link, useTitle } from '../data/address.js';
import type { Query } from '../data/request.js';
import { useData, useNow } from '../data/use-data.js';
import { LoadError, Section } from '../parts/basics.js';
import { JobPager, SearchBox } from '../parts/job-search.js';
import { Legend, Mark, summaryOf } from '../parts/run-marks.js';
import { counted, formatDate } from '../parts/words.js';

const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
/** By their hours. */
const SPANS = [
  ['0.25', '15 min'],
  ['1', '1 hour'],
  ['6', '6 hours'],
  ['24', '1 day'],
  ['168', '1 week'],
];
const TICK_STEPS = [1, 3, 10, 15, 30, 60, 120, 240, 360, 720, 1440, 10_080].map((n) => n * MINUTE);
const MAX_TICKS = 7;
const MAX_LANES = 4;
const TIME = new Intl.DateTimeFormat(undefined, {
  hour: '2-digit',
  minute: '2-digit',
  hourCycle: 'h23',
});
const DATE = new Intl.DateTimeFormat(undefined, { day: 'numeric', month: 'short' });

type Range = Pick<TimelineData, 'from' | 'to'>;

export function TimelineView({ query: { q, page, hours = '6' } }: { query: Query }) {
  const now = useNow();
  // The window moves on in twenty steps, even if nothing happens.
  const step = `${Math.floor(now / (Number(hours) * 3 * MINUTE))}`;
  const { data, error } = useData<TimelineData>('/timeline', { q, page, hours, step });
  useTitle('Timeline');
  return (
    <>
      <div class="heading">
        <h1>Timeline</h1>
        <nav class="choices" aria-label="Span">
          {SPANS.map(([value, label]) => (
            <Link key={value} to={changedAddress({ hours: value })} aria-current={value === hours}>
              {label}
            </Link>
          ))}
        </nav>
      </div>
      <LoadError error={error} />
      {data && (
        <Section title="Runs and coming times" tools={<SearchBox value={q} />}>
          <div class="timeline">
            <Axis range={data} now={now} />
            {data.jobs.map(({ outline }) => (
              <Row key={outline.job} outline={outline} range={data} now={now} />
            ))}
          </div>
          {data.total > 0 ? <JobPager {...data} /> : <p class="foot">There are no jobs yet.</p>}
          <div class="foot">
            <Legend states={['succeeded', 'failed', 'skipped', 'cancelled', 'running', 'coming']} />
          </div>
        </Section>
      )}
    </>
  );
}

function share(ms: number, { from, to }: Range): string {
  return `${(100 * ms) / (to - from)}%`;
}

function Axis({ range, now }: { range: Range; now: number }) {
  const { from, to } = range;
  const step = TICK_STEPS.find((each) => (to - from) / each <= MAX_TICKS) ?? 7 * DAY;
  const zone = new Date(from).getTimezoneOffset() * MINUTE;
  const first = Math.ceil((from - zone) / step) * step + zone;
  const ticks = Array.from({ length: Math.ceil((to - first) / step) }, (_, i) => first + i * step);
  return (
    <div class="axis" aria-hidden="true">
      {ticks.map((time) => (
        <span key={time} class="tick" style={{ left: share(time - from, range) }}>
          <span>{((time - zone) % DAY === 0 ? DATE : TIME).format(time)}</span>
        </span>
      ))}
      <span class="tick now" style={{ left: share(Math.min(now, to) - from, range) }}>
        <span>now</span>
      </span>
    </div>
  );
}

function Row(props: { outline: JobOutline; range: Range; now: number }) {
  const { outline, range, now } = props;
  const { from, to } = range;
  const bars = inLanes(outline.runs, range, now);
  const lanes = Math.max(...bars.map(({ lane }) => lane + 1), 1);
  const times = outline.times.filter((time) => time > now && time <= to);
  const drawnFrom = outline.moreRuns ? Math.min(...outline.runs.map(({ at }) => at)) : from;
  const drawnTo = outline.moreTimes ? (outline.times.at(-1) ?? to) : to;
  const summary = `${summaryOf(bars.map(({ run }) => run))}. ${counted(times.length, 'coming time')}`;
  return (
    <div class="row">
      <Link to={jobAddress(outline.job)} class="name" title={outline.job}>
        {outline.job}
      </Link>
      <div class="track" role="img" aria-label={summary} style={{ '--lanes': lanes }}>
        {drawnFrom > from && (
          <span class="undrawn" style={{ left: 0, width: share(drawnFrom - from, range) }}>
            too many to draw
          </span>
        )}
        {drawnTo < to && (
          <span class="undrawn" style={{ right: 0, width: share(to - drawnTo, range) }}>
            and so on
          </span>
        )}
        {bars.map(({ run, start, end, lane }) => (
          <Mark
            key={run.id}
            run={run}
            style={{
              right: share(to - end, range),
              width: share(end - start, range),
              '--lane': `${lane}`,
            }}
          />
        ))}
        {times.map((time) => (
          <span
            key={time}
            class="mark coming"
            title={formatDate(time)}
            style={{ left: share(time - from, range) }}
          />
        ))}
      </div>
    </div>
  );
}

/** Runs that overlap in time lie one below another. */
function inLanes(runs: readonly RunOutline[], { from }: Range, now: number) {
  const laneEnds: number[] = [];
  return runs
    .map((run) => ({
      run,
      start: Math.max((run.state === 'skipped' ? undefined : run.startedAt) ?? run.at, from),
      end: run.state === 'running' ? now : run.at,
    }))
    .filter(({ end }) => end >= from)
    .sort((a, b) => a.start - b.start)
    .map((bar) => {
      const free = laneEnds.findIndex((end) => end <= bar.start);
      const lane = free >= 0 ? free : Math.min(laneEnds.length, MAX_LANES - 1);
      laneEnds[lane] = Math.max(laneEnds[lane] ?? 0, bar.end);
      return { ...bar, lane };
    });
}
