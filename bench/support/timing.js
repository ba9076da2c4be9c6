export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

export async function elapsed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** The median time of `work` in milliseconds, once it has been warmed up. */
export async function warmTime(work, { warmUps = 2, runs = 3 } = {}) {
  const times = [];
  for (let i = 0; i < warmUps + runs; i++) times.push(await elapsed(work));
  return median(times.slice(warmUps));
}

/** Millions of operations a second. */
export async function rate(count, work, options) {
  return count / (await warmTime(() => work(count), options)) / 1000;
}

/** Items a second, where `work` sees `count` of them through to their end. It is done twice. */
export async function perSecond(count, work) {
  return (1000 * count) / (await warmTime(work, { warmUps: 1, runs: 1 }));
}

/** The sum of the numbers from 0 up to `count`, which shows that none was skipped. */
export function sumBelow(count) {
  return (count * (count - 1)) / 2;
}
