import { type ChangeFlags, changeSelected } from '../change-runs.js';

export default function purge(flags: ChangeFlags): Promise<void> {
  return changeSelected('purge', flags);
}
