import type { Run } from '../../../control/protocol/trigger-event.js';
import type { ListedOnPage } from '../../api.js';
import { Link, runAddress } from '../data/address.js';
import { StateBadge, Table, When } from './basics.js';
import { durationOf } from './run-marks.js';
import { Verbatim } from './verbatim.js';
import { explanation, formatDate, formatDuration } from './words.js';

const LONGEST_DETAIL = 200;

export function RunTable({ runs }: { runs: readonly ListedOnPage[] }) {
  return (
    <Table name="runs" columns={['Run', 'State', 'When', 'Took', 'Event', 'Detail']}>
      {runs.map((run) => (
        <RunRow key={run.id} run={run} />
      ))}
    </Table>
  );
}

function RunRow({ run }: { run: ListedOnPage }) {
  const { id, state, at, event, cause } = run;
  const ms = durationOf(run);
  const detail = [explanation(run), state !== 'succeeded' && cause].filter(Boolean).join(': ');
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
        <Verbatim text={eventInWords(run)} />
        {run.brief && <small>{run.brief}</small>}
      </td>
      <td data-label="Detail">{detail.slice(0, LONGEST_DETAIL) || undefined}</td>
    </tr>
  );
}

function eventInWords({ event: { type, time, path, delivery, method }, events, key }: Run): string {
  return [
    type === 'cron' ? `cron for ${formatDate(time)}` : type,
    path?.split('/').at(-1) ?? delivery?.event ?? method,
    events > 1 && `and ${events - 1} more`,
    key !== undefined && key !== path && `for ${key.slice(0, LONGEST_DETAIL)}`,
  ]
    .filter(Boolean)
    .join(' ');
}
