// What a client loads only when it needs it, so that a short command stays quick.

import { loadOnce } from '../../base/installation.js';

export const loadPeek = loadOnce(() => import('../config/peek.js'));
export const loadStoredValues = loadOnce(() => import('../../durable/values/stored-values.js'));

/** For a client that runs long enough for an upgrade to replace its files. */
export async function loadLateCode(): Promise<void> {
  await Promise.all([loadPeek(), loadStoredValues()]);
}
