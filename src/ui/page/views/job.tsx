import { useState } from 'preact/hooks';
import type { Run } from '../../../control/protocol/trigger-event.js';
import { positionOf } from '../../../engine/runs/run-order.js';
import type { JobData } from '../../api.js';
import { changedAddress, Link, navigate, runAddress, useTitle } from '../data/address.js';
import { type Query, send } from '../data/request.js';
import { useData } from '../data/use-data.js';
import { ActionNote, type Actions, Buttons, Dialog, useActions } from '../parts/actions.js';
import { Facts, LoadError, Section, StateBadge, Table, Text, When } from '../parts/basics.js';
import { configText } from '../parts/config-text.js';
import { DurationPlot } from '../parts/duration-plot.js';
import { durationOf } from '../parts/run-marks.js';
import { Troubles } from '../parts/troubles.js';
import {
  capitalised,
  counted,
  explanation,
  formatDuration,
  queueInWords,
  whyWaiting,
} from '../parts/words.js';

const FILTERS = ['', 'running', 'queued', 'delayed', 'succeeded', 'failed', 'skipped', 'cancelled'];

export function JobView({ query: { name = '', state, before } }: { query: Query }) {
  const { data, error } = useData<JobData>('/job', { name, state, before });
  const actions = useActions();
  useTitle(name);
  return (
    <>
      <div class="heading">
        <div>
          <h1>{name}</h1>
          {data && <p>{data.triggers.join(' · ') || 'When it is posted'}</p>}
        </div>
        {data && !data.status.removed && <JobButtons {...data} actions={actions} />}
      </div>
      <LoadError error={error} />
      <ActionNote {...actions} />
      {data && (
        <>
          <Troubles troubles={data.troubles} namesJobs={false} />
          <Summary {...data} />
          <DurationPlot runs={data.outline.runs} />
          <Runs {...data} state={state ?? ''} isFirstPage={!before} />
          {data.config && (
            <Section title="Resolved config">
              <Text label="The job's settings">{configText(data.config)}</Text>
            </Section>
          )}
        </>
      )}
    </>
  );
}

function JobButtons({
  status: { name: job, paused, files },
  actions: { doing },
}: JobData & { actions: Actions }) {
  const [dialog, setDialog] = useState<'post' | 'retry'>();
  const close = () => setDialog(undefined);
  const post = (form: FormData) =>
    doing(async () => {
      const payload = String(form.get('payload')) || undefined;
      navigate(runAddress((await send<{ id: string }>('/post', { job, payload })).id));
    })();
  const retryFailed = doing(async () => {
    const { count } = await send<{ count: number }>('/retry-failed', { job });
    return count === 0 ? 'The job has no failed runs.' : `Queued ${counted(count, 'run')} again.`;
  });
  return (
    <Buttons>
      <button type="button" class="primary" onClick={() => setDialog('post')}>
        Run now
      </button>
      <button type="button" onClick={doing(() => send(paused ? '/resume' : '/pause', { job }))}>
        {paused ? 'Resume' : 'Pause'}
      </button>
      <button type="button" onClick={() => setDialog('retry')}>
        Retry failed
      </button>
      {dialog === 'post' && (
        <Dialog title={`Run ${job} now`} verb="Run" onConfirm={post} onClose={close}>
          {files && (
            <p>
              This run will have no file, so its path is empty. To run the job for a file again,
              retry that file's run.
            </p>
          )}
          <label>
            Payload (optional)
            <textarea name="payload" rows={4} spellcheck={false} />
          </label>
        </Dialog>
      )}
      {dialog === 'retry' && (
        <Dialog title="Retry failed runs" verb="Retry them" onConfirm={retryFailed} onClose={close}>
          <p>Every failed run of {job} that is still in the history will be queued again.</p>
        </Dialog>
      )}
    </Buttons>
  );
}

function Summary({ status }: JobData) {
  const { next, queued, lastSuccessAt, totals, duration, files } = status;
  return (
    <div class="card figures">
      <Facts
        facts={{
          Queue: (
            <>
              {queueInWords(status) || 'Empty'}
              {queued > 0 && <small>{whyWaiting(status)}</small>}
            </>
          ),
          'Files not yet complete': files?.unfinished || undefined,
          'File events held back': files?.held || undefined,
          Next: next !== undefined && <When time={next} />,
          'Last success': lastSuccessAt === undefined ? 'None yet' : <When time={lastSuccessAt} />,
          Succeeded: totals.succeeded.toLocaleString(),
          Failed: totals.failed.toLocaleString(),
          Skipped: totals.skipped.toLocaleString(),
          'Mean time': duration && formatDuration(duration.mean),
        }}
      />
    </div>
  );
}

function Runs({
  runs,
  hasOlder,
  state,
  isFirstPage,
}: JobData & { state: string; isFirstPage: boolean }) {
  const last = runs.at(-1);
  const filters = (
    <nav class="choices" aria-label="State">
      {FILTERS.map((each) => (
        <Link
          key={each}
          to={changedAddress({ state: each, before: undefined })}
          aria-current={each === state}
        >
          {capitalised(each) || 'All'}
        </Link>
      ))}
    </nav>
  );
  return (
    <Section title="Runs" tools={filters}>
      {last ? (
        <Table name="runs" columns={['Run', 'State', 'When', 'Took', 'Event', 'Detail']}>
          {runs.map((run) => (
            <RunRow key={run.id} {...run} />
          ))}
        </Table>
      ) : (
        <p class="foot">There are no {state} runs.</p>
      )}
      {(hasOlder || !isFirstPage) && (
        <nav class="foot" aria-label="Pages of runs">
          <span />
          {!isFirstPage && <Link to={changedAddress({ before: undefined })}>Latest</Link>}
          {hasOlder && last && (
            <Link to={changedAddress({ before: `${positionOf(last).at} ${last.id}` })}>Older</Link>
          )}
        </nav>
      )}
    </Section>
  );
}

function RunRow(run: Run) {
  const { id, state, at, event, events } = run;
  const ms = durationOf(run);
  return (
    <tr>
      <th scope="row">
        <Link to={runAddress(id)} class="id">
          {id}
        </Link>
      </th>
      <td data-label="State">
        <StateBadge state={state} />
      </td>
      <td data-label="When">
        <When time={at} />
      </td>
      <td data-label="Took">{ms !== undefined && formatDuration(ms)}</td>
      <td data-label="Event" title={event.path}>
        {event.type} {event.path?.split('/').at(-1)}
        {events > 1 && ` and ${events - 1} more`}
      </td>
      <td data-label="Detail">{explanation(run).slice(0, 200) || undefined}</td>
    </tr>
  );
}
