// The kinds of value that the schema is made of.

import { z } from 'zod';
import { messageOf } from '../../base/errors.js';
import { didYouMean, nearestFew } from '../../base/text/did-you-mean.js';
import { parseDuration, parseSize } from '../../base/text/units.js';

export { z };

/** Turns a parser that throws into a transform that reports. */
export function parsedBy<In, Out>(parse: (value: In) => Out) {
  return (value: In, context: z.RefinementCtx): Out => {
    try {
      return parse(value);
    } catch (error) {
      context.addIssue({ code: 'custom', message: messageOf(error) });
      return z.NEVER;
    }
  };
}

export const text = z
  .string()
  .min(1)
  .refine((value) => !value.includes('\0'), 'This holds a NUL character');
export const textOrNumber = z.union([z.string(), z.number()]);

/** Takes one in quotes too. */
export function wholeNumber(least: number, most = Number.MAX_SAFE_INTEGER) {
  const number = z.int().min(least).max(most);
  return z.union([
    number,
    z.string().regex(/^\d+$/, 'Expected a whole number').transform(Number).pipe(number),
  ]);
}

export const count = wholeNumber(1);
export const port = wholeNumber(1, 65_535);
export const size = textOrNumber.transform(parsedBy(parseSize));
export const duration = textOrNumber.transform(parsedBy(parseDuration));
export const period = duration.refine((ms) => ms >= 1, 'This must be at least 1ms');

export const flag = z.union([
  z.boolean(),
  z.stringbool({ truthy: ['true', 'yes', 'on'], falsy: ['false', 'no', 'off'] }),
]);

export function choice<const Name extends string>(...names: Name[]) {
  return z.string().meta({ enum: names }).normalize('NFKC').toLowerCase().pipe(z.enum(names));
}

export function oneOrList<T extends z.ZodType>(item: T) {
  return z.union([item.transform((value): z.output<T>[] => [value]), z.array(item).min(1)]);
}

const MOST_KEYS_LISTED = 5;
const NEAREST_KEYS = 3;

function offerKeys(key: string, known: readonly string[]): string {
  return known.length <= MOST_KEYS_LISTED
    ? ` The keys here are: ${known.join(', ')}`
    : ` The nearest keys here are: ${nearestFew(NEAREST_KEYS, key, known).join(', ')}`;
}

/**
 * An object that names the nearest keys when it meets one that it does not know.
 *
 * @param explainStray Has better words for some such keys.
 */
export function section<Shape extends z.ZodRawShape>(
  shape: Shape,
  explainStray?: (key: string) => string | undefined,
) {
  const known = Object.keys(shape);
  const explain = (key: string) =>
    explainStray?.(key) ?? `Unknown key.${didYouMean(key, known) || offerKeys(key, known)}`;
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === 'unrecognized_keys' ? issue.keys.map(explain).join('\n') : undefined,
  });
}

/** A section that can also be written as the value of its main key alone. */
export function withShortForm<Short extends z.ZodType, Long extends z.ZodType>(
  short: Short,
  expand: (value: z.output<Short>) => unknown,
  long: Long,
) {
  return z.union([short.transform(expand).pipe(long), long]) as unknown as z.ZodType<
    z.output<Long>
  >;
}
