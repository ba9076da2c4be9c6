import { defineAction } from '../action-kind.js';
import { loadSenders } from './load-senders.js';
import { requestSchema, resolveRequest } from './request-config.js';
import { fileInPathOf } from './template.js';

export const request = defineAction({
  key: 'request',
  noun: 'a request',
  schema: (values) => ({
    request: requestSchema(values).optional().describe('An HTTP request to send.'),
  }),
  spelling: { textual: ['headers', 'body'], untrimmed: ['body'] },
  secretKeys: { written: ['headers', 'url'], resolved: ['headers', 'json', 'body'] },
  resolve: (job, source) =>
    job.request && resolveRequest(job.request, 'timeout' in job && Boolean(job.timeout), source),
  // The rest of a URL may be a secret.
  describe: ({ method, url }) => `${method} ${new URL(url).host}`,
  shown: ({ proxy: _proxy, ...config }) => config,
  fileNeeds({ url }) {
    const name = fileInPathOf(url);
    const advice = () => `Move {${name}} to the URL's query, or send {summary} in the body`;
    return name ? [{ at: ['request', 'url'], advice }] : [];
  },
  load: async (config) => new (await loadSenders(config.proxy)).RequestAction(config),
});
