/**
 * `{ ...base, ...fields }`, for code that runs for every event. In Node 20, a literal that starts with a
 * spread and then adds a key is six times as slow. One that only replaces keys is not.
 */
export function extended<Base extends object, const Fields extends object>(
  base: Base,
  fields: Fields,
): Omit<Base, keyof Fields> & Fields {
  return Object.assign({}, base, fields);
}
