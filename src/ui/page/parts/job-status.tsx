// What the overview and a job's own view both say of a job.

import type { JobStatus } from '../../../daemon/index.js';
import type { JobSummary } from '../../api.js';
import { useIsScheduling, useIsStale } from '../data/live.js';
import { Badge, StateBadge, When } from './basics.js';
import { TroubleBadge } from './troubles.js';
import { Verbatim } from './verbatim.js';
import { counted, queueInWords, whyWaiting } from './words.js';

export function JobBadges({ status: { running, enabled }, troubleKinds }: JobSummary) {
  return (
    <>
      {running > 0 && <StateBadge state="running" />}
      {troubleKinds.map((kind) => (
        <TroubleBadge key={kind} kind={kind} />
      ))}
      {enabled === false && <Disabled />}
    </>
  );
}

export function Disabled() {
  return (
    <Badge tone="quiet" icon="stop">
      Disabled
    </Badge>
  );
}

/** What it is for, and what sets it off. */
export function JobPurpose({ status: { description, methods, enabled }, triggers }: JobSummary) {
  const setOff = methods ? `Methods: ${methods.join(', ')}` : triggers.join(' · ');
  return (
    <>
      {description && (
        <small class="description">
          <Verbatim text={description.trim()} hasLines />
        </small>
      )}
      <small>
        {enabled === false && setOff && 'Switched off: '}
        <Verbatim text={setOff || 'When it is posted'} />
      </small>
    </>
  );
}

/** What is running, and what waits for what. With nothing to say, it gives `otherwise`. */
export function Load({ status, otherwise }: { status: JobStatus; otherwise?: string }) {
  const { queued, parked, files } = status;
  const counts = queueInWords(status) || otherwise;
  const notes = [
    queued > 0 && whyWaiting(status),
    parked && `${counted(parked, 'event')} waiting for a missing method`,
    files?.awaiting && `${counted(files.awaiting, 'file')} waiting for a companion`,
  ];
  return (
    <>
      {useIsStale() && counts ? `Was ${counts.toLowerCase()}` : counts}
      {notes.map((note) => (note ? <small key={note}>{note}</small> : null))}
    </>
  );
}

export function NextTime({ time }: { time: number }) {
  return useIsScheduling() ? <When time={time} /> : <span class="muted">Unknown</span>;
}
