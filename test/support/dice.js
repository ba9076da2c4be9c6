/** Choices for the fault harnesses, which are the same for the same seed. */
export function dice(seed) {
  let state = seed;
  function random() {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  }
  const pick = (choices) => choices[Math.floor(random() * choices.length)];
  /** So many different whole numbers that are less than `end`. */
  function someBelow(end, count) {
    const chosen = new Set();
    while (chosen.size < count) chosen.add(Math.floor(random() * end));
    return chosen;
  }
  return { random, pick, someBelow };
}
