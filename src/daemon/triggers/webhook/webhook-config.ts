import type { z } from 'zod';
import type { JobSource, ListenAddress, Values } from '../../settings/kind.js';
import { decodeHookPath, hookPath } from './hook-path.js';

const SCHEME_NAMES = ['github', 'gitea', 'gitlab', 'standard', 'bearer'] as const;

export type SchemeName = (typeof SCHEME_NAMES)[number];

export interface WebhookConfig {
  readonly kind: 'webhook';
  readonly address: ListenAddress;
  /** See `hookPath`. */
  readonly path: string;
  readonly scheme: SchemeName;
  readonly secrets: readonly string[];
  /** Absent, every event is taken but the sender's greeting. */
  readonly events: readonly string[] | undefined;
  /** The values that each dotted path into the body may have, as text. */
  readonly match: Readonly<Record<string, readonly string[]>>;
}

const STANDARD_SECRET = /^(whsec_)?[A-Za-z\d+/]{2,}={0,2}$/;

export function webhookSchema({ z, section, choice, oneOrList, text }: Values) {
  const scalar = z.union([z.string(), z.number(), z.boolean(), z.null()]).transform(String);
  return section({
    scheme: choice(...SCHEME_NAMES).describe('How a delivery proves who sent it.'),
    secret: oneOrList(text).describe('What the sender was given. A list allows for rotation.'),
    path: text
      .regex(/^\/[^?#]*$/, 'Write a path like /hooks/deploy, with no host and no query')
      .optional()
      .describe("Default: /hooks/ and the job's name."),
    events: oneOrList(text)
      .optional()
      .describe("The kinds of event to run for. Default: all but GitHub's ping."),
    match: z
      .record(
        z.string().regex(/^[^.]+(\.[^.]+)*$/, 'Write a dotted path like repository.name'),
        oneOrList(scalar),
      )
      .default({})
      .describe('Dotted paths into the JSON body, each with the value or values to run for.'),
  });
}

type ParsedWebhook = z.output<ReturnType<typeof webhookSchema>>;

export function resolveWebhooks(
  webhooks: readonly ParsedWebhook[],
  source: JobSource,
): WebhookConfig[] {
  const { name, http, report } = source;
  for (const [i, webhook] of webhooks.entries()) checkScheme(webhook, i, source);
  if (webhooks.length > 0 && !http)
    report('A webhook needs a port. Add "http: { port: 8377 }" at the top of the file', 'webhook');
  if (typeof http !== 'object') return [];
  return webhooks.map(({ scheme, secret, path, events, match }) => ({
    kind: 'webhook',
    address: http,
    path: path === undefined ? hookPath(`/hooks/${name}`) : decodeHookPath(path),
    scheme,
    secrets: secret,
    events,
    match,
  }));
}

function checkScheme(
  { scheme, secret, events, match }: ParsedWebhook,
  index: number,
  { report, warn }: JobSource,
): void {
  const at = (key: string) => ['webhook', index, key];
  if (scheme === 'standard' && !secret.every((each) => STANDARD_SECRET.test(each)))
    report('A secret of this scheme is whsec_ and then base64. Copy it whole', ...at('secret'));
  if (scheme === 'bearer' && events)
    report('A bearer delivery names no event. Use match instead', ...at('events'));
  if (scheme === 'gitlab' && events?.some((event) => !event.endsWith(' Hook')))
    warn('GitLab names its events like "Push Hook". Another name never matches', ...at('events'));
  for (const [path, values] of Object.entries(match))
    if (values.some((value) => value.includes('*')))
      warn(
        'A * is no pattern here, and matches only a *. List the values, or test the payload in the job',
        ...at('match'),
        path,
      );
}
