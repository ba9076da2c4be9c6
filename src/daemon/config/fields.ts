export type Fields = Record<string, unknown>;

export function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Nothing, for a value of another kind. The schema reports that. */
export function fieldsOf(value: unknown): Fields {
  return isFields(value) ? value : {};
}
