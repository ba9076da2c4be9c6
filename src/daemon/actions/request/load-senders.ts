import { loadOnce } from '../../../base/installation.js';
import type { ProxyConfig } from '../../settings/proxy.js';

const loadModule = loadOnce(() => import('./senders.js'));

/** Loads all that sending needs. By the first request, an upgrade may have replaced the files. */
export async function loadSenders(proxy?: ProxyConfig) {
  const senders = await loadModule();
  if (proxy?.https) await senders.loadProxyAgent();
  return senders;
}
