// How a placeholder is written, in a command, a request and a key alike.

/** A placeholder for one field of the payload, without its braces. */
export type Field = `payload.${string}`;

/** The placeholders of a request that can be given a length, as in `{output:1500}`. */
export const CUT_NAMES = ['summary', 'output'] as const;

/** One of those with its length, without its braces. */
export type Cut = `${(typeof CUT_NAMES)[number]}:${number}`;

export interface Found<Name> {
  readonly name: Name;
  readonly before: string;
  readonly after: string;
}

/** Quotes would let it run across the strings of JSON. `[0]` and `|` are other tools' syntax. */
const KEY = String.raw`(?! )[^.{}\[\]"\\|\x00-\x1f]+(?<! )`;
const FIELD = String.raw`payload(?:\.${KEY})+`;
const ONLY_FIELD = new RegExp(String.raw`^\{${FIELD}\}$`);
const ANY_FIELD = new RegExp(String.raw`\{${FIELD}\}`, 'g');

/** `${payload.a}` and `${{payload.a}}` belong to other languages. */
const FIELDS = String.raw`(?<!\$\{?)\{(${FIELD})\}`;
const ESCAPED_FIELDS = String.raw`(?<!\$)\{(\{${FIELD}\})\}`;
/** `${output:5}` is a shell's. */
const CUT = String.raw`(?<!\$\{)(?:${CUT_NAMES.join('|')}):[1-9]\d*`;
const NOTHING = '((?!))';

/** A set of placeholders. `{{path}}` stands for the text `{path}`. */
export class Placeholders<Name extends string> {
  readonly #pattern: RegExp;

  private constructor(names: readonly string[], hasFields: boolean, isAfterDollarToo: boolean) {
    const name = names.join('|') || '(?!)';
    const forms = [
      String.raw`\{(\{(?:${name})\})\}`,
      hasFields ? ESCAPED_FIELDS : NOTHING,
      String.raw`${isAfterDollarToo ? '' : '(?<!\\$)'}\{(${name})\}`,
      hasFields ? FIELDS : NOTHING,
    ];
    this.#pattern = new RegExp(forms.join('|'), 'g');
  }

  static named<Name extends string>(names: readonly Name[]): Placeholders<Name> {
    return new Placeholders(names, false, false);
  }

  static withFields<Name extends string = never>(
    names: readonly Name[],
  ): Placeholders<Name | Field> {
    return new Placeholders(names, true, false);
  }

  /** A plain name counts after a `$` too. A field or a name with a length is text there. */
  static ofRequest<Name extends string>(names: readonly Name[]): Placeholders<Name | Field | Cut> {
    return new Placeholders([...names, CUT], true, true);
  }

  find(text: string): Found<Name>[] {
    return [...text.matchAll(this.#pattern)].flatMap(({ 0: whole, 3: word, 4: field, index }) => {
      const name = (word ?? field) as Name | undefined;
      return name
        ? { name, before: text.slice(0, index), after: text.slice(index + whole.length) }
        : [];
    });
  }

  namesIn(text: string): Name[] {
    return this.find(text).map(({ name }) => name);
  }

  /** One pass, so a value that looks like a placeholder stays as it is. */
  fill(text: string, value: (name: Name) => string): string {
    return text.replace(
      this.#pattern,
      (_whole, escapedWord, escapedField, word, field) =>
        escapedWord ?? escapedField ?? value(word ?? field),
    );
  }

  /** The text with a space for each placeholder, and for each that is escaped. */
  remove(text: string): string {
    return text.replace(this.#pattern, ' ');
  }
}

/** All that is replaced in a value of `env`. */
export const FIELDS_ALONE = Placeholders.withFields([]);

export function isField(name: string): name is Field {
  return name.startsWith('payload.');
}

export function isCut(name: string): name is Cut {
  return CUT_NAMES.some((each) => name.startsWith(`${each}:`));
}

/** Whether the text is one field in its braces, and nothing more. */
export function isOneField(text: string): boolean {
  return ONLY_FIELD.test(text);
}

/** Replaces all that has the form of a field, even if it is escaped or follows a `$`. */
export function replaceFieldForms(text: string, replacement: string): string {
  return text.replace(ANY_FIELD, () => replacement);
}

export function escapeFields(literal: string): string {
  return literal.replace(new RegExp(FIELDS, 'g'), '{$&}');
}
