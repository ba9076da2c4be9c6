import { MASK } from '../../../base/text/masking.js';
import type { Run } from '../../../control/protocol/trigger-event.js';
import type { EarlierAttempt } from '../../../daemon/index.js';
import type { RunData } from '../../api.js';
import { jobAddress, keyAddress, Link, runAddress, useTitle } from '../data/address.js';
import { type Query, send } from '../data/request.js';
import { useData } from '../data/use-data.js';
import { ActionNote, Button, Buttons, useActions } from '../parts/actions.js';
import { Facts, LoadError, Section, StateBadge, Table, Text, When } from '../parts/basics.js';
import { Output } from '../parts/output.js';
import { Troubles } from '../parts/troubles.js';
import { Verbatim } from '../parts/verbatim.js';
import {
  capitalised,
  counted,
  explanation,
  formatDate,
  formatDuration,
  whyWaiting,
} from '../parts/words.js';

type Attempt = Omit<EarlierAttempt, 'state' | 'endedAt'> & {
  readonly state: EarlierAttempt['state'] | Run['state'];
  readonly endedAt: number | undefined;
};

const ENDED = ['succeeded', 'failed', 'skipped', 'cancelled'];

export function RunView({ query: { id = '' } }: { query: Query }) {
  const { data, error } = useData<RunData>('/run', { id });
  const actions = useActions();
  const run = data?.run;
  const hasEnded = ENDED.includes(run?.state ?? '');
  useTitle(run ? `Run of ${run.job}` : 'Run');
  return (
    <>
      <div class="heading">
        <div>
          <h1>
            Run{' '}
            {run && (
              <>
                of <Link to={jobAddress(run.job)}>{run.job}</Link>
              </>
            )}
          </h1>
          <p class="id">{id}</p>
        </div>
        {run && (
          <Buttons>
            <Button
              isOff={actions.isBusy || (!hasEnded && run.state !== 'delayed')}
              onClick={actions.doing(() => send('/retry', { run: id }))}
            >
              Retry
            </Button>
            <Button
              isOff={actions.isBusy || hasEnded}
              onClick={actions.doing(() => send('/cancel', { run: id }))}
            >
              Cancel
            </Button>
          </Buttons>
        )}
      </div>
      <LoadError error={error} />
      <ActionNote {...actions} />
      {data && (
        <>
          <Troubles troubles={data.troubles} />
          <Verdict {...data} />
          <Cause {...data} />
          <Attempts run={data.run} hasEnded={hasEnded} />
          <Output {...data} />
          <FollowUps {...data} />
        </>
      )}
    </>
  );
}

function Verdict({ run, status }: RunData) {
  const { state, at } = run;
  const why = state === 'queued' ? status && whyWaiting(status) : explanation(run);
  return (
    <p class="card verdict" role="status">
      <StateBadge state={state} />
      <span class="detail">{why}</span>
      <span class="muted">
        {state === 'delayed' ? 'Due' : ENDED.includes(state) ? 'Ended' : 'Since'} {formatDate(at)}
      </span>
    </p>
  );
}

function link({ job, run }: { job: string; run: string }) {
  return (
    <Link key={run} to={runAddress(run)} class="related">
      {job} <span class="id">{run}</span>
    </Link>
  );
}

function FollowUps({ run: { followUps, exported } }: RunData) {
  if (!followUps && !exported) return null;
  const variables = Object.entries(exported ?? {}).map((entry) => entry.join('='));
  return (
    <Section title="What followed it">
      <Facts
        facts={{
          Posted: followUps?.map(link),
          Exported: exported && <Text label="Its variables">{variables.join('\n')}</Text>,
        }}
      />
    </Section>
  );
}

function Cause({ run: { id, job, key, event, events }, paths, followed, payloadLength }: RunData) {
  const cut = payloadLength - (event.payload?.length ?? 0);
  return (
    <Section title="What set it off">
      <Facts
        facts={{
          Event: `${event.type}${events > 1 ? `, the last of ${events}` : ''}`,
          Time: formatDate(event.time),
          Key: key !== undefined && <Key job={job} name={key} />,
          Method: event.method,
          Delivery:
            event.delivery && [event.delivery.event, event.delivery.id].filter(Boolean).join(', '),
          Path: paths.length < 2 && event.path && <Path path={event.path} />,
          Paths: paths.length > 1 && (
            <>
              <Text label="The batch's files">
                {paths.map((path) => (
                  <div key={path}>
                    <Verbatim text={path} />
                  </div>
                ))}
              </Text>
              {!paths.includes(event.path ?? '') && event.path && (
                <small>
                  And more, up to <Path path={event.path} />.
                </small>
              )}
            </>
          ),
          'Moved from': event.from && <Path path={event.from} />,
          Follows: followed && link(followed),
          [event.method ? 'Arguments' : 'Payload']: event.payload && (
            <>
              <Text label="The payload">{event.payload}</Text>
              {cut > 0 && (
                <small>
                  And {counted(cut, 'more character')}, which{' '}
                  <code>loopd history --run {id} --json</code> gives.
                </small>
              )}
            </>
          ),
        }}
      />
    </Section>
  );
}

function Attempts({ run, hasEnded }: { run: Run; hasEnded: boolean }) {
  const attempts: Attempt[] = [...(run.earlierAttempts ?? [])];
  const { attempt, startedAt, state, at } = run;
  const isUnlisted = attempts.at(-1)?.attempt !== attempt && (hasEnded || state === 'running');
  if (startedAt !== undefined && isUnlisted)
    attempts.push({ ...run, startedAt, endedAt: hasEnded ? at : undefined });
  if (attempts.length === 0) return null;
  const hasHosts = attempts.some(({ host }) => host);
  return (
    <Section title="Attempts">
      <Table
        name="attempts"
        columns={[
          'Attempt',
          'Result',
          'Started',
          'Took',
          ...(hasHosts ? ['Machine'] : []),
          'Reason',
        ]}
      >
        {attempts.map((each) => (
          <tr key={each.attempt}>
            <th scope="row">Attempt {each.attempt}</th>
            <td data-label="Result">
              <StateBadge state={each.state} />
            </td>
            <td data-label="Started">
              <When time={each.startedAt} />
            </td>
            <td data-label="Took">
              {each.endedAt && formatDuration(Math.max(each.endedAt - each.startedAt, 0))}
            </td>
            {hasHosts && <td data-label="Machine">{each.host}</td>}
            <td data-label="Reason">{each.reason && capitalised(each.reason)}</td>
          </tr>
        ))}
      </Table>
    </Section>
  );
}

/** A key in which a secret is masked would lead to another key. */
function Key({ job, name }: { job: string; name: string }) {
  const text = <Verbatim text={name} />;
  return name.includes(MASK) ? text : <Link to={keyAddress(job, name)}>{text}</Link>;
}

function Path({ path }: { path: string }) {
  return (
    <code>
      <Verbatim text={path} />
    </code>
  );
}
