import type { ComponentChildren } from 'preact';
import { useContext, useEffect, useRef, useState } from 'preact/hooks';
import { LiveContext } from '../data/live.js';

export interface Actions {
  /** Makes a handler that does the work, one at a time, and shows its message or its error. */
  doing(work: () => Promise<unknown>): () => void;
  readonly note: { readonly text: string; readonly isError: boolean } | undefined;
}

export function useActions(): Actions {
  const [note, setNote] = useState<Actions['note']>();
  const isBusy = useRef(false);
  const doing = (work: () => Promise<unknown>) => async () => {
    if (isBusy.current) return;
    isBusy.current = true;
    setNote(undefined);
    try {
      const text = await work();
      if (typeof text === 'string') setNote({ text, isError: false });
    } catch (error) {
      setNote({ text: (error as Error).message, isError: true });
    }
    isBusy.current = false;
  };
  return { doing, note };
}

/** A read-only page has no buttons, and they are off while the daemon is away. */
export function Buttons({ children }: { children: ComponentChildren }) {
  const { isReadOnly, state } = useContext(LiveContext);
  if (isReadOnly || state === 'connecting') return null;
  return (
    <fieldset class="buttons" disabled={state !== 'up'}>
      {children}
    </fieldset>
  );
}

export function ActionNote({ note }: Actions) {
  return (
    <div role="status">
      {note && <p class={note.isError ? 'banner' : 'banner calm'}>{note.text}</p>}
    </div>
  );
}

interface DialogProps {
  readonly title: string;
  /** The label of the button that goes ahead. */
  readonly verb: string;
  readonly children: ComponentChildren;
  onConfirm(form: FormData): void;
  onClose(): void;
}

export function Dialog({ title, verb, children, onConfirm, onClose }: DialogProps) {
  const dialog = useRef<HTMLDialogElement>(null);
  useEffect(() => dialog.current?.showModal(), []);
  const confirm = (event: SubmitEvent) => {
    event.preventDefault();
    onConfirm(new FormData(event.currentTarget as HTMLFormElement));
    dialog.current?.close();
  };
  return (
    <dialog ref={dialog} aria-label={title} onClose={onClose}>
      <form onSubmit={confirm}>
        <h2>{title}</h2>
        {children}
        <div class="buttons">
          <button type="button" onClick={() => dialog.current?.close()}>
            Close
          </button>
          <button type="submit" class="primary">
            {verb}
          </button>
        </div>
      </form>
    </dialog>
  );
}
