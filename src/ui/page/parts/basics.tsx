// The small parts that every view uses.

import type { ComponentChildren } from 'preact';
import type { RunState } from '../../../daemon/index.js';
import { useIsStale } from '../data/live.js';
import type { Loaded } from '../data/use-data.js';
import { useNow } from '../data/use-data.js';
import { capitalised, formatDate, formatShortDate, relativeTime } from './words.js';

export type Tone = 'good' | 'bad' | 'warn' | 'busy' | 'quiet';

const ICONS = {
  tick: 'M3 8.5l3.2 3.2L13 4.5',
  cross: 'M4 4l8 8M12 4l-8 8',
  skip: 'M3 4l4 4-4 4M9 4l4 4-4 4',
  stop: 'M8 2.5a5.5 5.5 0 1 0 0 11 5.5 5.5 0 0 0 0-11zM4.2 11.8l7.6-7.6',
  play: 'M5 3l8 5-8 5z',
  clock: 'M8 2.5a5.5 5.5 0 1 0 0 11 5.5 5.5 0 0 0 0-11zM8 5.5V8l2 1.5',
  pause: 'M5.5 3.5v9M10.5 3.5v9',
  alert: 'M8 3v6M8 12.5v.1',
};

export type IconName = keyof typeof ICONS;

const STATES: Partial<Record<RunState | 'interrupted', [Tone, IconName]>> = {
  succeeded: ['good', 'tick'],
  failed: ['bad', 'cross'],
  interrupted: ['warn', 'alert'],
  skipped: ['warn', 'skip'],
  cancelled: ['quiet', 'stop'],
  running: ['busy', 'play'],
};

export function Badge(props: { tone: Tone; icon: IconName; children: ComponentChildren }) {
  return (
    <span class={`badge ${props.tone}`}>
      <svg viewBox="0 0 16 16" aria-hidden="true">
        <path d={ICONS[props.icon]} />
      </svg>
      {props.children}
    </span>
  );
}

export function StateBadge({ state }: { state: RunState | 'interrupted' }) {
  const [tone, icon] = STATES[state] ?? ['quiet', 'clock'];
  if (useIsStale() && state === 'running')
    return (
      <Badge tone="quiet" icon="play">
        Was running
      </Badge>
    );
  return (
    <Badge tone={tone} icon={icon}>
      {capitalised(state)}
    </Badge>
  );
}

export function When({ time }: { time: number }) {
  const now = useNow();
  return (
    <time dateTime={new Date(time).toISOString()} title={formatDate(time)}>
      {useIsStale() ? formatShortDate(time) : relativeTime(time, now)}
    </time>
  );
}

export function Section(props: {
  title: string;
  tools?: ComponentChildren;
  children: ComponentChildren;
}) {
  return (
    <section class="card" aria-label={props.title}>
      <header>
        <h2>{props.title}</h2>
        {props.tools}
      </header>
      {props.children}
    </section>
  );
}

/** Labels with their values. One with no value is left out. */
export function Facts({ facts }: { facts: Record<string, ComponentChildren> }) {
  return (
    <dl class="facts">
      {Object.entries(facts)
        .filter(([, value]) => value !== undefined && value !== false && value !== '')
        .map(([label, value]) => (
          <div key={label}>
            <dt>{label}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

/** On a narrow screen each row becomes a block, and its cells show their `data-label`. */
export function Table(props: { name: string; columns: string[]; children: ComponentChildren }) {
  return (
    <table class={props.name}>
      <thead>
        <tr>
          {props.columns.map((column) => (
            <th key={column} scope="col">
              {column}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>{props.children}</tbody>
    </table>
  );
}

/** Text that may scroll, and so can take the keyboard's focus. */
export function Text({ label, children }: { label: string; children: ComponentChildren }) {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: It scrolls.
    <section class="text" tabIndex={0} aria-label={label}>
      <pre>{children}</pre>
    </section>
  );
}

export function LoadError({ error }: Loaded<unknown>) {
  return <div role="alert">{error && <p class="banner">{error}</p>}</div>;
}
