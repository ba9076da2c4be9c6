import { useEffect, useState } from 'preact/hooks';
import type { BulkResult } from '../../../daemon/index.js';
import type { RunFilter } from '../../api.js';
import { send } from '../data/request.js';
import { Button, Dialog } from './actions.js';
import { counted } from './words.js';

interface Props {
  readonly label: string;
  readonly verb: 'retry' | 'cancel';
  readonly job: string;
  readonly filter: RunFilter;
  /** Whether the filter is whole. If not, it tells the reader. */
  checkFilter?(): boolean;
  onDone(message: string): void;
}

type Count = BulkResult & { readonly until: number };

const WHY_LEFT: Record<keyof BulkResult['left'], string> = {
  notEnded: 'not ended',
  scheduled: 'part of a schedule',
  jobRemoved: 'of a job that is not in the config',
  payloadCut: 'without a whole payload',
  movedOn: 'changed meanwhile',
};

/** Retries or cancels all the runs that a filter selects, once the reader has seen how many they are. */
export function SelectionButton(props: Props) {
  const [isOpen, setOpen] = useState(false);
  return (
    <>
      <Button onClick={() => setOpen(props.checkFilter?.() ?? true)}>{props.label}</Button>
      {isOpen && <Confirmation {...props} onClose={() => setOpen(false)} />}
    </>
  );
}

function Confirmation({ verb, job, filter, onDone, onClose }: Props & { onClose(): void }) {
  const [count, setCount] = useState<Count | Error>();
  const isCounted = count !== undefined && !(count instanceof Error);
  const countedFilter = isCounted ? { ...filter, until: `${count.until}` } : filter;
  const ask = (dryRun: boolean) =>
    send<Count>(`/${verb}-selected`, { job, filter: countedFilter, dryRun });
  useEffect(() => void ask(true).then(setCount, setCount), []);
  const isRetry = verb === 'retry';
  const change = async () => {
    const result = await ask(false);
    const runs = counted(result.changed, 'run');
    onDone(`${isRetry ? `Queued ${runs} again` : `Cancelled ${runs}`}.${leftInWords(result)}`);
  };
  const noun = `${filter.state || (isRetry ? 'failed' : 'waiting or running')} run`;
  const fate = isRetry ? 'queued again' : 'cancelled';
  return (
    <Dialog
      title={`${isRetry ? 'Retry' : 'Cancel'} runs of ${job}`}
      verb={isRetry ? 'Retry them' : 'Cancel them'}
      isOff={!isCounted || count.changed === 0}
      onConfirm={change}
      onClose={onClose}
    >
      <p role="status">
        {isCounted
          ? `${counted(count.changed, noun)} will be ${fate}.${leftInWords(count)}`
          : (count?.message ?? 'Counting…')}
      </p>
    </Dialog>
  );
}

function leftInWords({ left }: BulkResult): string {
  const parts = Object.entries(WHY_LEFT).flatMap(([key, why]) => {
    const count = left[key as keyof typeof left];
    return count ? `${counted(count, 'run')} ${why}` : [];
  });
  return parts.length > 0 ? ` Left alone: ${parts.join(', ')}.` : '';
}
