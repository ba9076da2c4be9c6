import { PayloadFields, PlaceholderError } from '../payload-fields.js';
import { FIELDS_ALONE, type Field } from '../placeholder-syntax.js';
import type { CommandConfig } from './command-config.js';

/** Linux's MAX_ARG_STRLEN, less the NUL at the end. */
const LONGEST_STRING = 128 * 1024 - 1;

/** The fields of one attempt's payload, for the places that cannot take every text. */
export class CommandFields extends PayloadFields {
  /** The values of `env` that hold a field, filled in. */
  variables(env: CommandConfig['env']): Record<string, string> {
    const filled = Object.entries(env).flatMap(([name, template]) => {
      if (!template?.includes('{payload.')) return [];
      const value = this.inString(
        `the variable ${name}`,
        (textOf) => FIELDS_ALONE.fill(template, textOf),
        `${name}=`,
      );
      return [[name, value]];
    });
    return Object.fromEntries(filled);
  }

  /** Makes an argument or a variable. The system's own refusal would not name the placeholder. */
  inString(
    subject: string,
    fill: (textOf: (field: Field) => string) => string,
    prefix = '',
  ): string {
    let longest: { field: Field; length: number } | undefined;
    const refuse = (field: Field, cause: string) =>
      new PlaceholderError(subject, field, `${cause}. Pass it in stdin instead`);
    const filled = fill((field) => {
      const text = this.textOf(field, subject);
      if (text.includes('\0')) throw refuse(field, 'its value holds a NUL');
      if (!longest || text.length > longest.length) longest = { field, length: text.length };
      return text;
    });
    if (longest && Buffer.byteLength(prefix + filled) > LONGEST_STRING)
      throw refuse(longest.field, 'with its value that is over the limit of 128 KB');
    return filled;
  }
}
