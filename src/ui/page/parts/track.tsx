import { useState } from 'preact/hooks';
import type { TimeRange, Track } from '../../api.js';
import { jobAddress, Link } from '../data/address.js';
import { useIsScheduling } from '../data/live.js';
import { Mark, summaryOf } from './run-marks.js';
import { share } from './time-axis.js';
import { counted, formatDate, formatShortDate } from './words.js';

/** More lanes than this are drawn thinner. */
const FULL_LANES = 4;
const MAX_LANES = 16;

/** One job's row of the timeline. */
export function TrackRow({ track, range, now }: { track: Track; range: TimeRange; now: number }) {
  const { job, drawn } = track;
  const { from, to } = range;
  const { bars, mostAtOnce } = inLanes(track, range, now);
  const lanes = bars.reduce((most, { lane }) => Math.max(most, lane + 1), 1);
  const isScheduling = useIsScheduling();
  const times = isScheduling ? track.times.filter((time) => time > now) : [];
  const summary = `${summaryOf(track.bars, 'attempt')}. ${counted(times.length, 'coming time')}`;
  const style = { '--lanes': lanes, '--lane-height': lanes > FULL_LANES ? '8px' : '16px' };
  return (
    <div class="row">
      <div class="label">
        <Link to={jobAddress(job)} class="name">
          {job}
        </Link>
        {mostAtOnce > 1 && <small>Up to {mostAtOnce} at once</small>}
        {times.length > 0 && <ComingTimes times={times} />}
      </div>
      <div class="track" role="img" aria-label={summary} style={style}>
        {drawn.from > from && (
          <span class="undrawn" style={{ left: 0, width: share(drawn.from - from, range) }}>
            too many to draw
          </span>
        )}
        {isScheduling && drawn.to < to && (
          <span class="undrawn" style={{ right: 0, width: share(to - drawn.to, range) }}>
            and so on
          </span>
        )}
        {bars.map(({ run, start, end, lane }) => (
          <Mark
            key={`${run.id} ${run.startedAt}`}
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

/** The marks are too small for a finger, and too many for the keyboard. */
function ComingTimes({ times }: { times: readonly number[] }) {
  const [isOpen, setOpen] = useState(false);
  const first = `Due ${formatShortDate(times[0] as number)}`;
  if (times.length === 1) return <small>{first}</small>;
  return (
    <details onToggle={({ currentTarget }) => setOpen(currentTarget.open)}>
      <summary>
        {first}, +{times.length - 1}
      </summary>
      <ul>{isOpen && times.map((time) => <li key={time}>{formatDate(time)}</li>)}</ul>
    </details>
  );
}

/** Attempts that overlap in time lie one below another. */
function inLanes(track: Track, { from, to }: TimeRange, now: number) {
  const laneEnds: number[] = [];
  let mostAtOnce = 0;
  const bars = track.bars
    .map((run) => {
      const start = Math.max(run.startedAt ?? run.at, from);
      const end = Math.min(run.state === 'running' ? now : run.at, to);
      return { run, start, end: Math.max(end, start) };
    })
    .sort((a, b) => a.start - b.start)
    .map((bar) => {
      const free = laneEnds.findIndex((end) => end <= bar.start);
      const lane = free >= 0 ? free : laneEnds.length;
      laneEnds[lane] = bar.end;
      if (bar.run.startedAt !== undefined) mostAtOnce = Math.max(mostAtOnce, lane + 1);
      return { ...bar, lane: Math.min(lane, MAX_LANES - 1) };
    });
  return { bars, mostAtOnce };
}
