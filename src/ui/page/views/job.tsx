import { useContext } from 'preact/hooks';
import type { JobData } from '../../api.js';
import { useTitle } from '../data/address.js';
import { LiveContext } from '../data/live.js';
import type { Query } from '../data/request.js';
import { useData } from '../data/use-data.js';
import { ActionNote, useActions } from '../parts/actions.js';
import { Facts, LoadError, Section, Text, When } from '../parts/basics.js';
import { configText } from '../parts/config-text.js';
import { DurationPlot } from '../parts/duration-plot.js';
import { Disabled, JobPurpose, Load, NextTime } from '../parts/job-status.js';
import { Troubles } from '../parts/troubles.js';
import { Verbatim } from '../parts/verbatim.js';
import { formatDuration } from '../parts/words.js';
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
          {data?.status.enabled === false && <Disabled />}
          {data && <JobPurpose {...data} />}
        </div>
        {data && !data.status.removed && <JobButtons status={data.status} actions={actions} />}
      </div>
      <LoadError error={error} />
      <ActionNote {...actions} />
      {data && (
        <>
          <Troubles troubles={data.troubles} namesJobs={false} />
          <Summary {...data} />
          {/* A class that keeps no successes would seem only to fail. */}
          {(!data.status.methods || data.outline.runs.some((run) => run.state === 'succeeded')) && (
            <DurationPlot runs={data.outline.runs} />
          )}
          {data.status.methods && (
            <Section title="Instances" tools={<KeySearch job={name} />}>
              <p class="foot">Find a key to see its state and the events that wait for it.</p>
            </Section>
          )}
          <JobRuns data={data} query={query} />
          {data.config && (
            <Section title="Resolved config">
              <Text label="The job's settings">
                <Verbatim text={configText(data.config)} hasLines />
              </Text>
            </Section>
          )}
        </>
      )}
    </>
  );
}

function Summary({ status, outline, redis }: JobData) {
  const { next, totals, duration, files } = status;
  const { hasFleet } = useContext(LiveContext);
  // In a fleet, the status may know only of this machine's successes.
  const listed = outline.runs.find(({ state }) => state === 'succeeded');
  const succeededAt = Math.max(status.lastSuccessAt ?? 0, listed?.at ?? 0);
  const never = hasFleet ? 'None known' : 'None yet';
  return (
    <div class="card figures">
      <Facts
        facts={{
          Queue: <Load status={status} otherwise={redis === 'away' ? 'Unknown' : 'Empty'} />,
          'Files not yet complete': files?.unfinished || undefined,
          'File events held back': files?.held || undefined,
          Next: next !== undefined && <NextTime time={next} />,
          'Last success': succeededAt ? <When time={succeededAt} /> : never,
          'Successes ever': totals.succeeded.toLocaleString(),
          'Failures ever': totals.failed.toLocaleString(),
          'Skips ever': totals.skipped.toLocaleString(),
          'Mean time': duration && formatDuration(duration.mean),
        }}
      />
      <p class="foot">
        The totals {hasFleet && "are this machine's, and "}include runs that have since been retried
        or have left the history.
      </p>
    </div>
  );
}
