import { useContext } from 'preact/hooks';
import type { FleetDaemon } from '../../../daemon/index.js';
import { describeClockOffset } from '../../../engine/redis/fleet-status.js';
import type { DaemonsData } from '../../api.js';
import { Link, runAddress, useTitle } from '../data/address.js';
import { LiveContext, useIsStale } from '../data/live.js';
import { useData } from '../data/use-data.js';
import { Badge, LoadError, Section, Table, When } from '../parts/basics.js';
import { Troubles } from '../parts/troubles.js';

const MAX_RUNS_SHOWN = 8;
const LOOKS = {
  Alive: ['good', 'tick'],
  Stopping: ['warn', 'stop'],
  Silent: ['bad', 'alert'],
  Unknown: ['quiet', 'clock'],
} as const;

export function DaemonsView() {
  const { data, error } = useData<DaemonsData>('/daemons', {});
  useTitle('Daemons');
  return (
    <>
      <div class="heading">
        <h1>Daemons</h1>
      </div>
      <LoadError error={error} />
      {data && <Troubles troubles={data.troubles} />}
      {data && (
        <Section title="The fleet">
          {data.daemons.length > 0 ? (
            <Table name="daemons" columns={['Host', 'State', 'Version', 'Config', 'Running']}>
              {data.daemons.map((daemon) => (
                <DaemonRow
                  key={`${daemon.host} ${daemon.pid}`}
                  {...daemon}
                  isRedisAway={data.isRedisAway}
                />
              ))}
            </Table>
          ) : (
            <p class="foot">
              No fleet is known. Daemons form one through <code>queue.redis</code> in their config.
            </p>
          )}
        </Section>
      )}
    </>
  );
}

function DaemonRow({
  host,
  pid,
  self,
  version,
  configMatches,
  running,
  heardAt,
  silent,
  clockOffset,
  isRedisAway,
}: FleetDaemon & { isRedisAway: boolean }) {
  const { isStopping } = useContext(LiveContext);
  const isUnknown = useIsStale() || (isRedisAway && !self);
  const ownState = isStopping ? 'Stopping' : 'Alive';
  const state = isUnknown ? 'Unknown' : self ? ownState : silent ? 'Silent' : 'Alive';
  const [tone, icon] = LOOKS[state];
  return (
    <tr>
      <th scope="row">
        <span class="name">{host}</span>
        <small>
          process {pid}
          {self && ', which this page talks to'}
        </small>
      </th>
      <td data-label="State">
        <Badge tone={tone} icon={icon}>
          {state}
        </Badge>
        {state === 'Silent' && (
          <small>
            last heard <When time={heardAt} />
          </small>
        )}
        {clockOffset !== undefined && (
          <small>its clock is {describeClockOffset(clockOffset)} that of Redis</small>
        )}
      </td>
      <td data-label="Version">{version}</td>
      <td data-label="Config">
        {configMatches ? (
          'Same'
        ) : (
          <Badge tone="warn" icon="alert">
            Differs
          </Badge>
        )}
      </td>
      <td data-label="Running">
        {running.length > 0 && (isUnknown || state === 'Silent') && <small>when last heard</small>}
        {running.slice(0, MAX_RUNS_SHOWN).map(({ job, run, isElsewhere }) =>
          isElsewhere ? (
            <span key={run} class="related">
              {job} (known only there)
            </span>
          ) : (
            <Link key={run} to={runAddress(run)} class="related">
              {job}
            </Link>
          ),
        )}
        {running.length > MAX_RUNS_SHOWN && `and ${running.length - MAX_RUNS_SHOWN} more`}
      </td>
    </tr>
  );
}
