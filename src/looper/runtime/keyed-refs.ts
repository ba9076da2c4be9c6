// A pool has one instance for many keys, which is easy to forget in `pool.byKey(key).stop()`.

const EFFECTS = {
  removeEvents: 'removes their events too',
  hasEvents: 'looks at their events too',
  stop: 'pauses them too',
  close: 'closes them too',
};

const keyed = new WeakSet<object>();
const warned = new Set<string>();

/** Marks a reference as one that `byKey` gives out. */
export function markKeyed(ref: object): void {
  keyed.add(ref);
}

/** Warns once for each member. It does not throw, because programs that do this have always run. */
export function warnIfKeyed(ref: object, member: keyof typeof EFFECTS): void {
  if (!keyed.has(ref) || warned.has(member)) return;
  warned.add(member);
  process.emitWarning(
    `byKey(key) gives an instance that other keys share, so its ${member}() ${EFFECTS[member]}.`,
    { type: 'LoopdWarning', code: 'LOOPD_SHARED_INSTANCE' },
  );
}
