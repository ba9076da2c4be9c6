import type { Run, TriggerEvent } from '../../control/protocol/trigger-event.js';
import type { RunGate, Verdict } from '../../engine/runs/run-gate.js';
import type { Transaction } from '../../engine/store/transaction.js';
import { subjectOf } from '../runs/event-source.js';
import type { TriggerJob } from '../triggers/trigger-job.js';
import type { JobPart, TriggerKind } from '../triggers/trigger-kind.js';
import { TRIGGER_KINDS } from '../triggers/trigger-kinds.js';

/** The parts that the kinds of trigger keep for one job, taken together. A run must pass all their gates. */
export class JobParts implements RunGate {
  readonly #byKind = new Map<TriggerKind, JobPart>();
  readonly all: readonly JobPart[];

  constructor(job: TriggerJob) {
    for (const kind of TRIGGER_KINDS) {
      const part = kind.createPart?.(job);
      if (part) this.#byKind.set(kind, part);
    }
    this.all = [...this.#byKind.values()];
  }

  get waiting(): number {
    return this.all.reduce((sum, { gate }) => sum + gate.waiting, 0);
  }

  of(kind: TriggerKind): JobPart | undefined {
    return this.#byKind.get(kind);
  }

  screen(tx: Transaction, run: Run, events: readonly TriggerEvent[]): Verdict {
    return this.#throughGates(events, (gate, left) => gate.screen(tx, run, left));
  }

  confirm(run: Run, events: readonly TriggerEvent[], isLate: boolean): Verdict {
    return this.#throughGates(events, (gate, left) => gate.confirm(run, left, isLate));
  }

  /** Redis has kept every event of a batch, since it does not know what they are about. */
  screenShared(run: Run, all: readonly TriggerEvent[]): Verdict {
    const lastOf = new Map(all.map((event) => [subjectOf(event) ?? event, event]));
    const events = all.filter((event) => lastOf.get(subjectOf(event) ?? event) === event);
    return this.#throughGates(events, (gate, left) => gate.screenShared(run, left));
  }

  tidy(): boolean {
    return this.all.every(({ gate }) => gate.tidy());
  }

  #throughGates(
    events: readonly TriggerEvent[],
    ask: (gate: RunGate, events: readonly TriggerEvent[]) => Verdict,
  ): Verdict {
    let passed: Verdict & { kind: 'run' } = { kind: 'run', events };
    for (const { gate } of this.all) {
      const verdict = ask(gate, passed.events);
      if (verdict.kind !== 'run') return verdict;
      passed = { kind: 'run', events: verdict.events, origin: verdict.origin ?? passed.origin };
    }
    return passed;
  }
}
