/** How many bytes of heap `work` leaves behind. */
export async function heapGrowth(work) {
  const used = async () => {
    await new Promise(setImmediate);
    globalThis.gc();
    return process.memoryUsage().heapUsed;
  };
  const before = await used();
  await work();
  return (await used()) - before;
}
