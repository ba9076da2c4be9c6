/** A number as it was written. A double would round one of more than 15 digits. */
export class JsonNumber {
  readonly #text: string;

  constructor(text: string) {
    this.#text = text;
  }

  /** Whether the text is this very number, however it is spelt. */
  equals(text: string): boolean {
    if (text === this.#text) return true;
    const value = Number(text);
    if (text.trim() === '' || !Number.isFinite(value) || value !== Number(this.#text)) return false;
    return significantDigits(text.trim()) === significantDigits(this.#text);
  }

  toString(): string {
    return this.#text;
  }
}

/** JSON whose values are looked up by dotted paths, such as `commits.0.id`. */
export class JsonText {
  readonly #text: string;
  readonly #value: unknown;
  #withQuotedNumbers: unknown;

  /** Throws if the text is not JSON. */
  constructor(text: string) {
    this.#text = text.replace(/^\ufeff/, '');
    this.#value = JSON.parse(this.#text);
  }

  /** A number comes as a `JsonNumber`. */
  valueAt(path: string): unknown {
    const value = follow(this.#value, path);
    if (typeof value !== 'number') return value;
    // Node 20 does not tell a reviver how a number was written.
    this.#withQuotedNumbers ??= JSON.parse(quoteNumbers(this.#text));
    return new JsonNumber(String(follow(this.#withQuotedNumbers, path)));
  }

  /** A string gives itself, and any other value its JSON as it was written, on one line. */
  textAt(path: string): string | undefined {
    const value = this.valueAt(path);
    if (value === undefined) return undefined;
    if (typeof value !== 'object' || value === null || value instanceof JsonNumber)
      return String(value);
    // `JSON.stringify` would round the numbers, and reorder the keys that are digits.
    return withoutSpace(path.split('.').reduce(sourceOfMember, this.#text));
  }
}

/** Takes a valid object or list. Of two equal keys the last counts, as it does for `JSON.parse`. */
function sourceOfMember(json: string, key: string): string {
  let [depth, start, count] = [0, 0, 0];
  let [name, source] = ['0', ''];
  let isInString = false;
  for (const { 0: token, index } of json.matchAll(/\\.|["[\]{},:]/g)) {
    if (token === '"') isInString = !isInString;
    if (isInString || token === '"') continue;
    if (token === '{' || token === '[') {
      if (++depth === 1) start = index + 1;
    } else if (depth > 1) {
      if (token === '}' || token === ']') depth--;
    } else {
      const passed = json.slice(start, index);
      if (token !== ':' && name === key) source = passed;
      name = token === ':' ? JSON.parse(passed) : `${++count}`;
      start = index + 1;
    }
  }
  return source;
}

function withoutSpace(json: string): string {
  let isInString = false;
  return json.replace(/\\.|"|\s+/g, (token) => {
    if (token === '"') isInString = !isInString;
    return isInString || token === '"' ? token : '';
  });
}

function follow(root: unknown, path: string): unknown {
  let value = root;
  for (const key of path.split('.')) {
    if (typeof value !== 'object' || value === null || !Object.hasOwn(value, key)) return;
    value = (value as Record<string, unknown>)[key];
  }
  return value;
}

/** Takes JSON that is valid. A pattern for a whole string would overflow on a long one. */
function quoteNumbers(json: string): string {
  let isInString = false;
  return json.replace(/\\.|"|-?\d[\d.eE+-]*/g, (token) => {
    if (token === '"') isInString = !isInString;
    return isInString || token === '"' ? token : `"${token}"`;
  });
}

function significantDigits(number: string): string {
  const decimal = /^0[box]/i.test(number) ? `${BigInt(number)}` : number;
  const digits = decimal.replace(/e.*|\D/gi, '');
  let [start, end] = [0, digits.length];
  while (start < end && digits[start] === '0') start++;
  while (start < end && digits[end - 1] === '0') end--;
  return digits.slice(start, end);
}
