import type { JobSummary, OverviewData } from '../../api.js';
import { jobAddress, Link, runAddress, useTitle } from '../data/address.js';
import type { Query } from '../data/request.js';
import { useData } from '../data/use-data.js';
import { Badge, LoadError, Section, StateBadge, Table, Text, When } from '../parts/basics.js';
import { JobPager, SearchBox } from '../parts/job-search.js';
import { Strip } from '../parts/run-marks.js';
import { Troubles } from '../parts/troubles.js';
import { counted, queueInWords, whyWaiting } from '../parts/words.js';

const FIRST_JOB = `jobs:
  hello:
    every: 1m
    run: echo hello`;

export function OverviewView({ query: { q, page } }: { query: Query }) {
  const { data, error } = useData<OverviewData>('/overview', { q, page });
  useTitle('Overview');
  return (
    <>
      <div class="heading">
        <div>
          <h1>Overview</h1>
          {data && (
            <p>
              {counted(data.total, 'job')} in <code>{data.config}</code>. The daemon started{' '}
              <When time={data.startedAt} />.
            </p>
          )}
        </div>
        {data && data.total > 0 && data.troubles.length === 0 && (
          <Badge tone="good" icon="tick">
            Nothing needs attention
          </Badge>
        )}
      </div>
      <LoadError error={error} />
      {data && <Troubles troubles={data.troubles} more={data.moreTroubles} />}
      {data?.total === 0 && <FirstSteps config={data.config} />}
      {data && data.total > 0 && (
        <Section title="Jobs" tools={<SearchBox value={q} />}>
          <Table name="jobs" columns={['Job', 'Queue', 'Next', 'Last run', 'Recent results']}>
            {data.jobs.map((job) => (
              <JobRow key={job.status.name} {...job} />
            ))}
          </Table>
          <JobPager {...data} />
        </Section>
      )}
    </>
  );
}

function JobRow({ status, triggers, outline }: JobSummary) {
  const { name, paused, running, queued, next, last } = status;
  return (
    <tr>
      <th scope="row">
        <Link to={jobAddress(name)} class="name">
          {name}
        </Link>
        {running > 0 && <StateBadge state="running" />}
        {paused && (
          <Badge tone="warn" icon="pause">
            Paused
          </Badge>
        )}
        <small>{triggers.join(' · ') || 'When it is posted'}</small>
      </th>
      <td data-label="Queue">
        {queueInWords(status)}
        {queued > 0 && !paused && <small>{whyWaiting(status)}</small>}
      </td>
      <td data-label="Next">{next !== undefined && <When time={next} />}</td>
      <td data-label="Last run">
        {last ? (
          <Link to={runAddress(last.id)} class="plain">
            <StateBadge state={last.state} /> <When time={last.at} />
          </Link>
        ) : (
          <span class="muted">None yet</span>
        )}
      </td>
      <td data-label="Recent">{outline.runs.length > 0 && <Strip runs={outline.runs} />}</td>
    </tr>
  );
}

function FirstSteps({ config }: { config: string }) {
  return (
    <Section title="There are no jobs yet">
      <ol class="steps">
        <li>
          Add a job to <code>{config}</code>, such as this one:
          <Text label="An example of a job">{FIRST_JOB}</Text>
        </li>
        <li>
          Run <code>loopd reload</code>. The job will appear here.
        </li>
      </ol>
    </Section>
  );
}
