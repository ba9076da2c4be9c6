// The work that every contender's workers do.

export function echo(value) {
  return value;
}

/** About a millisecond of arithmetic for each unit. */
export function crunch(units) {
  let state = units;
  for (let i = 0; i < units * 400_000; i++) state = (Math.imul(state, 1664525) + 1013904223) | 0;
  return state;
}
