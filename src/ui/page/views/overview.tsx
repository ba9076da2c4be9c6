import type { ComponentChildren } from 'preact';
import { useContext } from 'preact/hooks';
import type { JobSummary, OutlinedJob, OverviewData } from '../../api.js';
import { jobAddress, Link, runAddress, useTitle } from '../data/address.js';
import { LiveContext, useIsScheduling } from '../data/live.js';
import type { Query } from '../data/request.js';
import { useData } from '../data/use-data.js';
import { Badge, LoadError, Section, StateBadge, Table, Text, When } from '../parts/basics.js';
import { JobPager, SearchBox } from '../parts/job-search.js';
import { JobBadges, JobPurpose, Load, NextTime } from '../parts/job-status.js';
import { Strip } from '../parts/run-marks.js';
import { Troubles } from '../parts/troubles.js';
import { Verbatim } from '../parts/verbatim.js';
import { counted, formatDuration } from '../parts/words.js';

const FIRST_JOB = `jobs:
  hello:
    every: 1m
    run: echo hello`;

export function OverviewView({ query: { q, page, troubles } }: { query: Query }) {
  const { data, error } = useData<OverviewData>('/overview', { q, page, troubles });
  const isWorking = useIsScheduling() && !error && !data?.isStopping;
  const isEmpty = !data || data.total + data.totalClasses === 0;
  const search = <SearchBox value={q} />;
  useTitle('Overview');
  return (
    <>
      <div class="heading">
        <div>
          <h1>Overview</h1>
          {data && <About {...data} />}
        </div>
        {isWorking && !isEmpty && data.troubles.length === 0 && (
          <Badge tone="good" icon="tick">
            Nothing needs attention
          </Badge>
        )}
      </div>
      <LoadError error={error} />
      {data && <Troubles troubles={data.troubles} more={data.moreTroubles} />}
      {data && isEmpty && !data.isEmbedded && <FirstSteps config={data.config} />}
      {data && data.total > 0 && (
        <Section title="Jobs" tools={search}>
          <Table name="jobs" columns={['Job', 'Queue', 'Next', 'Last run', 'Recent results']}>
            {data.jobs.map((job) => (
              <JobRow key={job.status.name} {...job} />
            ))}
          </Table>
          <JobPager {...data} />
        </Section>
      )}
      {data && data.totalClasses > 0 && (
        <Classes
          classes={data.classes}
          isRedisAway={data.isRedisAway}
          search={data.total === 0 && search}
        />
      )}
    </>
  );
}

function About({ total, totalClasses, config, isEmbedded, startedAt }: OverviewData) {
  const counts = [
    !isEmbedded && counted(total, 'job'),
    (isEmbedded || totalClasses > 0) && counted(totalClasses, 'durable handler'),
  ];
  return (
    <p>
      {counts.filter(Boolean).join(' and ')} in{' '}
      <code>
        <Verbatim text={config} />
      </code>
      . The {isEmbedded ? "program's looper" : 'daemon'} started <When time={startedAt} />.
    </p>
  );
}

function NameCell(job: JobSummary) {
  return (
    <th scope="row">
      <Link to={jobAddress(job.status.name)} class="name">
        {job.status.name}
      </Link>
      <JobBadges {...job} />
      <JobPurpose {...job} />
    </th>
  );
}

function Classes(props: {
  classes: readonly JobSummary[];
  isRedisAway: boolean;
  search: ComponentChildren;
}) {
  const where = useContext(LiveContext).hasFleet ? ' here' : '';
  const [handled, failures] = [`Handled${where}`, `Failures${where}`];
  return (
    <Section title="Durable handlers" tools={props.search}>
      <Table name="jobs" columns={['Class', 'Load', 'Next', handled, failures]}>
        {props.classes.map((job) => {
          const { name, next, totals, duration } = job.status;
          return (
            <tr key={name}>
              <NameCell {...job} />
              <td data-label="Load">
                <Load status={job.status} otherwise={props.isRedisAway ? 'Unknown' : 'Idle'} />
              </td>
              <td data-label="Next">{next !== undefined && <NextTime time={next} />}</td>
              <td data-label="Handled">
                {counted(totals.succeeded, 'event')}
                {duration && <small>{formatDuration(duration.mean)} on average</small>}
              </td>
              <td data-label="Failures">{totals.failed.toLocaleString()}</td>
            </tr>
          );
        })}
      </Table>
      {props.classes.length === 0 && <p class="foot">No class matches the search.</p>}
    </Section>
  );
}

function JobRow({ outline, ...job }: OutlinedJob) {
  const { next, last, totals, failing } = job.status;
  const hasRun = failing || Object.values(totals).some(Boolean);
  return (
    <tr>
      <NameCell {...job} />
      <td data-label="Queue">
        <Load status={job.status} />
      </td>
      <td data-label="Next">{next !== undefined && <NextTime time={next} />}</td>
      <td data-label="Last run">
        {last ? (
          <Link to={runAddress(last.id)} class="plain">
            <StateBadge state={last.state} /> <When time={last.at} />
          </Link>
        ) : (
          <span class="muted">{hasRun ? 'None kept' : 'None yet'}</span>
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
