// A job's list of runs, with its filters and its pages.

import { useEffect, useRef } from 'preact/hooks';
import { positionOf } from '../../../engine/runs/run-order.js';
import type { JobData, RunFilter } from '../../api.js';
import { changedAddress, keyAddress, Link, navigate } from '../data/address.js';
import type { Query } from '../data/request.js';
import { ActionNote, Buttons, useActions } from '../parts/actions.js';
import { Section } from '../parts/basics.js';
import { RunTable } from '../parts/run-table.js';
import { SelectionButton } from '../parts/selection-button.js';
import { capitalised } from '../parts/words.js';

const STATES = ['', 'running', 'queued', 'delayed', 'succeeded', 'failed', 'skipped', 'cancelled'];
const CANCELLABLE = ['', 'running', 'queued', 'delayed'];
const FIRST_PAGE = { before: undefined, trail: undefined };
/** How many pages "Newer" can go back through. The address holds them. */
const LONGEST_TRAIL = 50;

export function JobRuns({ data, query }: { data: JobData; query: Query }) {
  const { state = '', key, since, until, before } = query;
  const { runs, status } = data;
  const filter: RunFilter = { state, key, since, until };
  const actions = useActions();
  const list = useRef<HTMLDivElement>(null);
  const shownPage = useRef(before);
  useEffect(() => {
    if (shownPage.current === before) return;
    shownPage.current = before;
    list.current?.scrollIntoView();
    list.current?.focus({ preventScroll: true });
  }, [before]);
  const states = (
    <nav class="choices" aria-label="State">
      {STATES.map((each) => (
        <Link
          key={each}
          to={changedAddress({ state: each, ...FIRST_PAGE })}
          aria-current={each === state}
        >
          {capitalised(each) || 'All'}
        </Link>
      ))}
    </nav>
  );
  // A date with no time has no value, and would select every run.
  const checkFilter = () => list.current?.querySelector('form')?.reportValidity() ?? true;
  const selection = { job: status.name, filter, checkFilter, onDone: actions.tell };
  return (
    <div ref={list} tabIndex={-1} class="run-list">
      <Section title="Runs" tools={states}>
        <div class="filters">
          <Filters filter={filter} />
          <Buttons>
            {state !== 'running' && state !== 'queued' && (
              <SelectionButton label="Retry all" verb="retry" {...selection} />
            )}
            {CANCELLABLE.includes(state) && (
              <SelectionButton label="Cancel all" verb="cancel" {...selection} />
            )}
          </Buttons>
        </div>
        <ActionNote {...actions} />
        {key && (
          <p class="foot">
            <Link to={keyAddress(status.name, key)}>See what this key has waiting</Link>
          </p>
        )}
        {runs.length > 0 ? (
          <RunTable runs={runs} />
        ) : (
          <p class="foot">
            There are no {state} runs{key || since || until ? ' that match' : ''}
            {data.redis === 'away' && ' outside Redis'}.
          </p>
        )}
        <Pages data={data} query={query} />
      </Section>
    </div>
  );
}

function Filters({ filter: { key = '', since, until } }: { filter: RunFilter }) {
  const fields = useRef<HTMLFormElement>(null);
  // A link can change the filter too.
  useEffect(() => {
    if (!fields.current?.contains(document.activeElement)) fields.current?.reset();
  }, [key, since, until]);
  const apply = (event: Event) => {
    const form = new FormData(event.currentTarget as HTMLFormElement);
    const timeOf = (name: string) => `${Date.parse(`${form.get(name)}`) || ''}`;
    const filter = { key: `${form.get('key')}`, since: timeOf('since'), until: timeOf('until') };
    navigate(changedAddress({ ...filter, ...FIRST_PAGE }), { replace: true });
  };
  return (
    <form
      ref={fields}
      aria-label="Filter the runs"
      onChange={apply}
      onSubmit={(event) => event.preventDefault()}
    >
      <label>
        Since
        <input type="datetime-local" name="since" defaultValue={localTime(since)} />
      </label>
      <label>
        Until
        <input type="datetime-local" name="until" defaultValue={localTime(until)} />
      </label>
      <label>
        With the key
        <input name="key" defaultValue={key} spellcheck={false} autocapitalize="off" />
      </label>
    </form>
  );
}

/** As a `datetime-local` field has it. */
function localTime(time: string | undefined): string {
  const date = new Date(Number(time || Number.NaN));
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toJSON()?.slice(0, 16) ?? '';
}

function Pages({
  data: { runs, hasOlder },
  query: { before, trail },
}: {
  data: JobData;
  query: Query;
}) {
  const last = runs.at(-1);
  if (!hasOlder && !before) return null;
  const newer = trail?.split(',') ?? [];
  const older = {
    before: last && `${positionOf(last).at} ${last.id}`,
    trail: [...newer, before ?? []].flat().slice(-LONGEST_TRAIL).join(),
  };
  return (
    <nav class="foot" aria-label="Pages of runs">
      <span />
      {before && <Link to={changedAddress(FIRST_PAGE)}>Latest</Link>}
      {before && (
        <Link to={changedAddress({ before: newer.at(-1), trail: newer.slice(0, -1).join() })}>
          Newer
        </Link>
      )}
      {hasOlder && <Link to={changedAddress(older)}>Older</Link>}
    </nav>
  );
}
