import { defineTrigger } from '../trigger-kind.js';
import { resolveWebhooks, type WebhookConfig, webhookSchema } from './webhook-config.js';

export const webhook = defineTrigger({
  key: 'webhook',
  schema: (values) => ({
    webhook: values
      .oneOrList(webhookSchema(values))
      .default([])
      .describe('Run for each HTTP delivery that proves who sent it.'),
  }),
  spelling: { textual: ['secret', 'match'] },
  secretKeys: { written: ['webhook'], resolved: ['secrets'] },
  resolve: ({ webhook }, source) => resolveWebhooks(webhook, source),
  describe,
  inWords: (config) => `A webhook, ${describe(config)}`,
  // Only Redis can know that another daemon has had the same delivery.
  fleetWide: 'always',
  prepare: async (config, context) =>
    (await import('./webhook-trigger.js')).WebhookTrigger.prepare(config, context),
  variedFields: ({ match }) => Object.keys(match).filter((path) => Number(match[path]?.length) > 1),
  address: ({ path }) => path,
});

function describe({ scheme, address: { host, port }, path }: WebhookConfig): string {
  const escaped = path.replace(/[%?# ]/g, encodeURIComponent);
  return `${scheme} at http://${host.includes(':') ? `[${host}]` : host}:${port}${escaped}`;
}
