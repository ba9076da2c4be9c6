/** Holds a worker inside `Probe.block`, so that a test decides what is queued behind it. */
export class Latch {
  cells = new Int32Array(new SharedArrayBuffer(8));

  static holding(handler) {
    const latch = new Latch();
    handler.postEvent('block', latch.cells);
    if (Atomics.wait(latch.cells, 1, 0, 30_000) === 'timed-out') throw new Error('never blocked');
    return latch;
  }

  open() {
    Atomics.store(this.cells, 0, 1);
    Atomics.notify(this.cells, 0);
  }
}
