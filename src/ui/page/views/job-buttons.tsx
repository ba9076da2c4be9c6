import { useState } from 'preact/hooks';
import type { JobStatus } from '../../../daemon/index.js';
import { navigate, runAddress } from '../data/address.js';
import { send } from '../data/request.js';
import { type Actions, Button, Buttons, Dialog } from '../parts/actions.js';
import { SelectionButton } from '../parts/selection-button.js';

export function JobButtons({ status, actions }: { status: JobStatus; actions: Actions }) {
  const { name: job, paused, methods } = status;
  const { doing, isBusy, tell } = actions;
  const [isPosting, setPosting] = useState(false);
  return (
    <Buttons>
      {!methods && (
        <Button isPrimary onClick={() => setPosting(true)}>
          Run now
        </Button>
      )}
      <Button isOff={isBusy} onClick={doing(() => send(paused ? '/resume' : '/pause', { job }))}>
        {paused ? 'Resume' : 'Pause'}
      </Button>
      <SelectionButton
        label="Retry failed"
        verb="retry"
        job={job}
        filter={{ state: 'failed' }}
        onDone={tell}
      />
      {isPosting && <RunNow job={job} onClose={() => setPosting(false)} />}
    </Buttons>
  );
}

function RunNow({ job, onClose }: { job: string; onClose(): void }) {
  const post = async (form: FormData) => {
    const [payload, path, key] = ['payload', 'path', 'key'].map(
      (name) => form.get(name) || undefined,
    );
    navigate(runAddress((await send<{ id: string }>('/post', { job, payload, path, key })).id));
  };
  return (
    <Dialog title={`Run ${job} now`} verb="Run" onConfirm={post} onClose={onClose}>
      <label>
        Payload (optional)
        <textarea name="payload" rows={4} spellcheck={false} />
      </label>
      <label>
        Path of a file (optional)
        <input
          name="path"
          placeholder="Absolute, or from the config's folder"
          spellcheck={false}
          autocapitalize="off"
        />
      </label>
      <label>
        Key (optional)
        <input name="key" spellcheck={false} autocapitalize="off" />
      </label>
    </Dialog>
  );
}
