import type { ComponentChildren } from 'preact';
import { useContext, useEffect, useRef, useState } from 'preact/hooks';
import { LiveContext } from '../data/live.js';

export interface Actions {
  /** Makes a handler that does the work, one at a time, and shows its error. */
  doing(work: () => Promise<unknown>): () => void;
  tell(message: string): void;
  readonly note: { readonly text: string; readonly isError: boolean } | undefined;
  readonly isBusy: boolean;
}

/** The second click of a double click can come after the work is done, and find its button changed. */
const LEAST_BUSY_MS = 500;

export function useActions(): Actions {
  const [note, setNote] = useState<Actions['note']>();
  const [isBusy, showBusy] = useState(false);
  const busy = useRef(false);
  const doing = (work: () => Promise<unknown>) => async () => {
    if (busy.current) return;
    busy.current = true;
    showBusy(true);
    setNote(undefined);
    const rest = new Promise((resolve) => setTimeout(resolve, LEAST_BUSY_MS));
    try {
      await work();
    } catch (error) {
      setNote({ text: (error as Error).message, isError: true });
    }
    await rest;
    busy.current = false;
    showBusy(false);
  };
  return { doing, tell: (text) => setNote({ text, isError: false }), note, isBusy };
}

/** A read-only page has no buttons. */
export function Buttons({ children }: { children: ComponentChildren }) {
  const { isReadOnly, state } = useContext(LiveContext);
  return isReadOnly || state === 'connecting' ? null : <div class="buttons">{children}</div>;
}

interface ButtonProps {
  readonly children: ComponentChildren;
  readonly isOff?: boolean;
  readonly isPrimary?: boolean;
  /** Without it, the button submits its form. */
  readonly onClick?: () => void;
}

/** It is off while the daemon is away too. Unlike one that is `disabled`, it keeps the focus then. */
export function Button({ children, isOff, isPrimary, onClick }: ButtonProps) {
  const isDisabled = useContext(LiveContext).state !== 'up' || !!isOff;
  const click = (event: MouseEvent) => {
    if (isDisabled || event.detail > 1) event.preventDefault();
    else onClick?.();
  };
  return (
    <button
      type={onClick ? 'button' : 'submit'}
      class={isPrimary ? 'primary' : undefined}
      aria-disabled={isDisabled}
      onClick={click}
    >
      {children}
    </button>
  );
}

export function ActionNote({ note }: Pick<Actions, 'note'>) {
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
  readonly isOff?: boolean;
  readonly children: ComponentChildren;
  /** If it rejects, the dialog stays open with the error, and with all that was typed. */
  onConfirm(form: FormData): Promise<unknown>;
  onClose(): void;
}

export function Dialog({ title, verb, isOff, children, onConfirm, onClose }: DialogProps) {
  const dialog = useRef<HTMLDialogElement>(null);
  const { doing, note, isBusy } = useActions();
  useEffect(() => dialog.current?.showModal(), []);
  const confirm = (event: SubmitEvent) => {
    event.preventDefault();
    const form = new FormData(event.currentTarget as HTMLFormElement);
    doing(() => onConfirm(form).then(() => dialog.current?.close()))();
  };
  return (
    <dialog ref={dialog} aria-label={title} onClose={onClose}>
      <form onSubmit={confirm}>
        <h2>{title}</h2>
        {children}
        <ActionNote note={note} />
        <div class="buttons">
          <button type="button" onClick={() => dialog.current?.close()}>
            Close
          </button>
          <Button isPrimary isOff={isOff || isBusy}>
            {verb}
          </Button>
        </div>
      </form>
    </dialog>
  );
}
