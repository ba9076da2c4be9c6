// The work that every contender's workers do.

export function echo(value) {
  return value;
}

/** The number that a block of bytes ends with. */
export function idOfBytes(bytes) {
  return new DataView(bytes.buffer).getUint32(bytes.length - 4);
}

/** About a millisecond of arithmetic for each unit. */
export function crunch(units) {
  // Whole numbers, so that the loop is compiled alike however the argument arrived.
  const steps = (units * 400_000) | 0;
  let state = steps;
  for (let i = 0; i < steps; i++) state = (Math.imul(state, 1664525) + 1013904223) | 0;
  return state;
}
