import { defineAction } from '../action-kind.js';
import { requestSchema, resolveRequest } from './request-config.js';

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
  load: async (config) => new (await import('./request-action.js')).RequestAction(config),
});
