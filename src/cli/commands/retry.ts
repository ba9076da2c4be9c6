import { type ChangeFlags, changeOneOrSelected } from '../change-runs.js';

export default function retry(flags: ChangeFlags, id: string | undefined): Promise<void> {
  return changeOneOrSelected('retry', flags, id);
}
