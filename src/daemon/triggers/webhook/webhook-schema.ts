import type { z } from 'zod';
import type { Values } from '../../settings/kind.js';

const SCHEME_NAMES = [
  ...['github', 'gitea', 'gitlab', 'standard', 'stripe', 'slack'],
  ...['hmac', 'bearer', 'basic', 'token'],
] as const;

export type ParsedWebhook = z.output<ReturnType<typeof webhookSchema>>;

/** A key that is added must have no default, since a fleet compares digests of what this gives. */
export function webhookSchema({ z, section, choice, oneOrList, text }: Values) {
  const scalar = z.union([z.string(), z.number(), z.boolean(), z.null()]).transform(String);
  const glob = section({ glob: text.describe('A pattern such as refs/heads/release/*.') });
  const headerName = text.regex(/^[\w!#$%&'*+.^`|~-]+$/, "Write only a header's name, like X-Name");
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
        oneOrList(z.union([scalar, glob])),
      )
      .default({})
      .describe('Dotted paths into the JSON body, each with the values or globs to run for.'),
    header: headerName.optional().describe('For hmac: the header that has the signature.'),
    prefix: z
      .string()
      .optional()
      .describe('For hmac: what comes before the signature, such as sha256=.'),
    encoding: choice('hex', 'base64')
      .optional()
      .describe('For hmac: how the signature is written. Default: hex.'),
    algorithm: choice('sha256', 'sha512', 'sha1')
      .optional()
      .describe('For hmac: the hash. Default: sha256.'),
    idHeader: headerName
      .optional()
      .describe("For hmac: the header that has the delivery's id. Default: Idempotency-Key."),
    eventHeader: headerName.optional().describe('For hmac: the header that names the event.'),
  });
}
