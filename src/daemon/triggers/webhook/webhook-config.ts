import type { JobSource, ListenAddress } from '../../settings/kind.js';
import { checkWebhook } from './check-webhook.js';
import { decodeHookPath, hookPath } from './hook-path.js';
import type { ParsedWebhook } from './webhook-schema.js';

export type SchemeName = ParsedWebhook['scheme'];

/** A value as text, or a pattern for one. */
export type Wanted = string | { readonly glob: string };

/** Where a signature of the body is, and how it is written. */
export interface SignatureFormat extends Pick<ParsedWebhook, 'prefix' | 'encoding' | 'algorithm'> {
  readonly header: string;
}

export interface HmacConfig
  extends SignatureFormat,
    Pick<ParsedWebhook, 'idHeader' | 'eventHeader'> {
  readonly scheme: 'hmac';
}

interface CommonConfig {
  readonly kind: 'webhook';
  readonly address: ListenAddress;
  /** See `hookPath`. */
  readonly path: string;
  readonly secrets: readonly string[];
  /** Absent, every event is taken but the sender's greeting. */
  readonly events: readonly string[] | undefined;
  /** What each dotted path into the body may have. */
  readonly match: Readonly<Record<string, readonly Wanted[]>>;
}

export type WebhookConfig = CommonConfig &
  (HmacConfig | { readonly scheme: Exclude<SchemeName, 'hmac'> });

export function resolveWebhooks(
  webhooks: readonly ParsedWebhook[],
  { name, http, report, warn }: JobSource,
): WebhookConfig[] {
  for (const [i, webhook] of webhooks.entries())
    checkWebhook(webhook, {
      report: (message, ...path) => report(message, 'webhook', i, ...path),
      warn: (message, ...path) => warn(message, 'webhook', i, ...path),
    });
  if (webhooks.length > 0 && !http)
    report('A webhook needs a port. Add "http: { port: 8377 }" at the top of the file', 'webhook');
  if (typeof http !== 'object') return [];
  // An hmac that lacks its header has been reported, so it is never used.
  return webhooks.map(({ scheme, secret, path, events, match, header = '', ...format }) => ({
    kind: 'webhook',
    address: http,
    path: path === undefined ? hookPath(`/hooks/${name}`) : decodeHookPath(path),
    ...(scheme === 'hmac' ? { scheme, header, ...format } : { scheme }),
    secrets: secret,
    events,
    match,
  }));
}
