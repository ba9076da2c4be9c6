// The timeline's scale: its labels, and the lines that go down from them.

import type { TimeRange } from '../../api.js';
import { useIsStale } from '../data/live.js';

const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
const STEPS = [1, 3, 10, 15, 30, 60, 120, 240, 360, 720, 1440, 10_080].map((n) => n * MINUTE);
const MAX_TICKS = 7;
const TIME = new Intl.DateTimeFormat(undefined, {
  hour: '2-digit',
  minute: '2-digit',
  hourCycle: 'h23',
});
const DATE = new Intl.DateTimeFormat(undefined, { day: 'numeric', month: 'short' });

/** A length of time as a part of the axis. */
export function share(ms: number, { from, to }: TimeRange): string {
  return `${(100 * ms) / (to - from)}%`;
}

export function TimeAxis({ range, now }: { range: TimeRange; now: number }) {
  const ticks = ticksIn(range).map((time) => ({ time, label: labelOf(time), kind: 'tick' }));
  const present = { time: now, label: useIsStale() ? 'last heard' : 'now', kind: 'tick now' };
  if (now >= range.from && now <= range.to) ticks.push(present);
  const draw = (hasLabels: boolean) =>
    ticks.map(({ time, label, kind }) => (
      <span
        key={kind === 'tick' ? time : kind}
        class={kind}
        style={{ left: share(time - range.from, range) }}
      >
        {hasLabels && <span>{label}</span>}
      </span>
    ));
  return (
    <>
      <div class="axis" aria-hidden="true">
        <div>{draw(true)}</div>
      </div>
      <div class="lines">{draw(false)}</div>
    </>
  );
}

/** They are round times in the browser's zone, on both sides of a change of clocks. */
function ticksIn({ from, to }: TimeRange): number[] {
  const step = STEPS.find((each) => (to - from) / each <= MAX_TICKS) ?? 7 * DAY;
  const zoneAt = (time: number) => new Date(time).getTimezoneOffset() * MINUTE;
  const zone = zoneAt(from);
  const first = Math.ceil((from - zone) / step) * step + zone;
  return Array.from({ length: MAX_TICKS + 1 }, (_, i) => first + i * step)
    .map((time) => (step > 60 * MINUTE ? time - zone + zoneAt(time) : time))
    .filter((time) => time < to);
}

function labelOf(time: number): string {
  const date = new Date(time);
  return (date.getHours() + date.getMinutes() === 0 ? DATE : TIME).format(time);
}
