import { type ChangeFlags, changeOneOrSelected } from '../change-runs.js';

export default function cancel(flags: ChangeFlags, id: string | undefined): Promise<void> {
  return changeOneOrSelected('cancel', flags, id);
}
