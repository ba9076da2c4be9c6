import type { MissingAddon } from './protocol.js';

/** The same lines for `check`, `status` and the log. */
export function describeMissingAddon({ why, costs }: MissingAddon): string[] {
  return [
    `The Linux addon is not in use: ${why}`,
    ...(costs.length > 0 ? costs : ['No job depends on it']).map((cost) => `  ${cost}`),
  ];
}
