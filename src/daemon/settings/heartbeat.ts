// A job's `heartbeat`, as it is written. Its URLs are secrets, so no message repeats one.

import type * as values from './values.js';

const METHODS = ['GET', 'HEAD', 'POST', 'PUT'] as const;

/** A URL for each kind of ping that is wanted. */
export interface HeartbeatUrls {
  readonly start?: string | undefined;
  readonly success?: string | undefined;
  readonly failure?: string | undefined;
  readonly method: (typeof METHODS)[number];
}

/** One URL follows healthchecks.io. It stays text, since a fleet compares digests of what is parsed. */
export type HeartbeatConfig = string | HeartbeatUrls;

const isHttpUrl = (url: string) => /^https?:\/\/[^/\s]\S*$/i.test(url) && URL.canParse(url);

export function heartbeatSchema({ z, text, section }: typeof values) {
  const url = text.refine(isHttpUrl, 'Expected a URL that starts with https:// or http://');
  const exactUrl = url.refine(
    (given) => !/\{(summary|output|payload|event|paths?|dir|name)([.:][^{}]*)?\}/.test(given),
    'A heartbeat takes no placeholders. To send one, use a request in a follow-up',
  );
  const urls = section(
    {
      start: exactUrl.optional().describe('Pinged when a run starts.'),
      success: exactUrl.optional().describe('Pinged when a run succeeds.'),
      failure: exactUrl.optional().describe('Pinged when a run is out of attempts.'),
      method: z
        .string()
        .meta({ enum: METHODS })
        .toUpperCase()
        .pipe(z.enum(METHODS))
        .default('POST')
        .describe('Default: POST.'),
    },
    (key) => (key === 'url' ? 'Unknown key. Give the URL as start, success or failure' : undefined),
  ).refine(
    ({ start, success, failure }) => (start ?? success ?? failure) !== undefined,
    'This pings nothing. Give it a URL for start, success or failure',
  );
  return z
    .union([url, urls])
    .optional()
    .describe(
      'A URL to ping as runs start and end, as healthchecks.io defines, or a URL for each ping.',
    );
}

/** There is at least one. That of a success comes first. */
export function heartbeatUrls(heartbeat: HeartbeatConfig): string[] {
  if (typeof heartbeat === 'string') return [heartbeat];
  return [heartbeat.success, heartbeat.failure, heartbeat.start].flatMap((url) => url ?? []);
}

/** With only the origin of each URL. A search of the text would stop at a quote in one. */
export function maskedHeartbeat(heartbeat: HeartbeatConfig | undefined): unknown {
  const masked = (url: string | undefined) => url && `${new URL(url).origin}/***`;
  if (typeof heartbeat !== 'object') return masked(heartbeat);
  const { start, success, failure, method } = heartbeat;
  return { start: masked(start), success: masked(success), failure: masked(failure), method };
}
