import type { JobData } from '../../api.js';
import { useTitle } from '../data/address.js';
import type { Query } from '../data/request.js';
import { useData } from '../data/use-data.js';
import { ActionNote, useActions } from '../parts/actions.js';
import { Facts, LoadError, Section, Text, When } from '../parts/basics.js';
import { configText } from '../parts/config-text.js';
import { DurationPlot } from '../parts/duration-plot.js';
import { Troubles } from '../parts/troubles.js';
import { formatDuration, queueInWords, whyWaiting } from '../parts/words.js';
import { JobButtons } from './job-buttons.js';
import { JobRuns } from './job-runs.js';
import { KeySearch } from './key.js';

export function JobView({ query }: { query: Query }) {
  const { name = '', state, key, since, until, before } = query;
  const { data, error } = useData<JobData>('/job', { name, state, key, since, until, before });
  const actions = useActions();
  useTitle(name);
  return (
    <>
      <div class="heading">
        <div>
          <h1>{name}</h1>
          {data && <p>{data.triggers.join(' · ') || 'When it is posted'}</p>}
        </div>
        {data && !data.status.removed && <JobButtons status={data.status} actions={actions} />}
      </div>
      <LoadError error={error} />
      <ActionNote {...actions} />
      {data && (
        <>
          <Troubles troubles={data.troubles} namesJobs={false} />
          <Summary {...data} />
          <DurationPlot runs={data.outline.runs} />
          {data.status.methods && (
            <Section title="Instances" tools={<KeySearch job={name} />}>
              <p class="foot">Find a key to see its state and the events that wait for it.</p>
            </Section>
          )}
          <JobRuns data={data} query={query} />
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
