import { digest } from '../../../engine/store/digest.js';

/** Stands for parsed settings, whose paths are still relative, whatever the order of their keys. */
export function configDigest(settings: unknown): string {
  const byName = ([a]: [string, unknown], [b]: [string, unknown]) => (a < b ? -1 : 1);
  const sorted = (_key: string, value: unknown) =>
    typeof value === 'object' && value !== null && !Array.isArray(value)
      ? Object.fromEntries(Object.entries(value).sort(byName))
      : value;
  return digest(JSON.stringify(settings, sorted));
}
