import { defineTrigger } from '../trigger-kind.js';
import { escapeHookPath } from './hook-path.js';
import { resolveWebhooks, type Wanted, type WebhookConfig } from './webhook-config.js';
import { webhookSchema } from './webhook-schema.js';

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
  variedFields: ({ match }) => Object.keys(match).filter((path) => takesSeveral(match[path])),
  address: ({ path }) => path,
});

function takesSeveral(wanted: readonly Wanted[] = []): boolean {
  return wanted.length > 1 || wanted.some((each) => typeof each !== 'string');
}

function describe({ scheme, address: { host, port }, path }: WebhookConfig): string {
  return `${scheme} at http://${host.includes(':') ? `[${host}]` : host}:${port}${escapeHookPath(path)}`;
}
