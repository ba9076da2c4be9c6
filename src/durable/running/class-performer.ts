import { SystemClock, threadClock } from '../../base/clock.js';
import { codeOf, LoopdError, messageOf, TimeoutError } from '../../base/errors.js';
import { wasReinstalled } from '../../base/installation.js';
import { cutResult } from '../../base/text/result-text.js';
import { EarlyEnd } from '../../engine/runs/early-end.js';
import type { JobSettings } from '../../engine/runs/job-settings.js';
import type { Effects, KeyView } from '../../engine/runs/key-changes.js';
import type { Attempt, Performer } from '../../engine/runs/performer.js';
import type { Outcome, Run } from '../../engine/runs/run.js';
import { MAX_DEATHS } from '../../engine/runs/run-steps.js';
import { delay, type PendingTimer, runAtDeadline } from '../../engine/time/timers.js';
import type { ClassFacts } from '../handler/class-facts.js';
import type { DirectoryEntry } from '../handler/directory.js';
import type { Failure, Success, Task } from '../handler/instance-host.js';
import { decodeError, encodeError } from '../values/stored-errors.js';
import type { Ending, HostedClass, Place } from './place.js';
import type { Places } from './places.js';
import { Residents } from './residents.js';

export interface ClassHooks {
  /** Hears what the class's `onError` would, if it has none, and what that throws if it has. */
  onUnheard(where: string, error: unknown): void;
  /** Takes secrets out of text for the history. */
  mask?(text: string): string;
}

type Limits = Pick<Attempt, 'earlyEnd' | 'startTimeout'>;

/** How long an event waits for code that did load, and now does not. */
const UNLOADABLE_MS = 5000;
const UPGRADED =
  "loopd's files have been replaced, and the class did not load. If this lasts, restart the process. ";
/** `onError` cannot be put off, so it waits for an installer in place, a second at a time. */
const INSTALLER_WAITS = 30;

function failureOf(error: Error): Failure {
  return {
    error: encodeError(error),
    message: error.message,
    stack: undefined,
    isPermanent: false,
  };
}

function deathOf(message: string): Failure {
  return { ...failureOf(new LoopdError('WORKER_DIED', message)), isPermanent: true };
}

/** Runs the events of one durable handler's class for the engine, to which that class is a job. */
export class ClassPerformer implements Performer {
  readonly waitsToStart = true;
  readonly facts: ClassFacts;
  readonly #hosted: HostedClass;
  readonly #places: Places;
  readonly #hooks: ClassHooks;
  readonly #residents: Residents;

  private constructor(hosted: HostedClass, facts: ClassFacts, places: Places, hooks: ClassHooks) {
    this.facts = facts;
    this.#hosted = hosted;
    this.#places = places;
    this.#hooks = hooks;
    this.#residents = new Residents(hosted);
  }

  /** Rejects unless the class loads. The places are their owner's to close. */
  static async load(
    hosted: HostedClass,
    places: Places,
    hooks: ClassHooks,
  ): Promise<ClassPerformer> {
    return new ClassPerformer(hosted, await places.leastBusy().describe(hosted), places, hooks);
  }

  /** On a virtual clock, an end would wait for its write until the test moved the clock on. */
  get mayRunAhead(): boolean {
    return threadClock.current instanceof SystemClock;
  }

  get settings(): JobSettings {
    const { concurrency, timeout, retry, methods } = this.facts;
    const fixed = {
      limit: undefined,
      onInterrupt: 'retry',
      isShared: false,
      schedules: [],
    } as const;
    return { name: this.#hosted.name, concurrency, timeout, retry, methods, ...fixed };
  }

  get entry(): DirectoryEntry {
    const { className, module, methods } = this.facts;
    return { name: this.#hosted.name, className, module, methods };
  }

  perform(attempt: Attempt): Promise<Outcome> {
    const { deaths = 0 } = attempt.run;
    if (deaths >= MAX_DEATHS) return this.#failOfDeaths(attempt);
    if (deaths < MAX_DEATHS - 1) return this.#perform(attempt);
    // One more death would fail it, so that must be its own doing.
    return this.#places.alone((place) => this.#perform(attempt, place));
  }

  async close(): Promise<void> {
    this.#residents.close();
  }

  async #perform(attempt: Attempt, ownPlace?: Place): Promise<Outcome> {
    const { run, earlyEnd } = attempt;
    const key = run.key as string;
    const view = attempt.key as KeyView;
    let resident = this.#residents.take(key);
    if (resident && ownPlace) resident.place.drop(this.#hosted, [key]);
    for (; ; resident = undefined) {
      const place = ownPlace ?? resident?.place ?? this.#places.leastBusy();
      const isLoaded = resident !== undefined && !ownPlace && resident.state === view.state;
      const ending = await this.#runAt(place, this.#taskOf(run, view, isLoaded), attempt);
      const report = ending.kind === 'reported' && !earlyEnd.outcome ? ending.report : undefined;
      if (report && !('error' in report)) {
        this.#keep(key, place, view, report);
        return this.#successOf(run, report);
      }
      const outcome = await (report
        ? this.#fail(attempt, report, place)
        : this.#endEarly(attempt, ending));
      // Its other fields may show what the event did, too.
      place.drop(this.#hosted, [key]);
      if (outcome) return outcome;
      if (ownPlace) return { state: 'interrupted', reason: 'its thread ended before it started' };
    }
  }

  #taskOf(
    { id, key = '', attempt, event }: Run,
    view: KeyView,
    isLoaded: boolean,
    error?: string,
  ): Task {
    const { type, method = '', payload = '[]' } = event;
    const load = isLoaded ? undefined : (view.state ?? null);
    const isShown = type === 'job' || this.facts.keepSuccesses;
    const wants = error ? undefined : type === 'call' ? 'value' : isShown ? 'text' : undefined;
    const isLoneCall = type === 'call' && this.#places.areIdleThreads;
    return {
      key,
      id,
      attempt,
      method,
      payload,
      waiting: view.waiting,
      load,
      wants,
      isLoneCall,
      error,
    };
  }

  #runAt(place: Place, task: Task, { earlyEnd, startTimeout }: Limits): Promise<Ending> {
    return new Promise((resolve) => {
      let grace: PendingTimer | undefined;
      let isOver = false;
      const errand = place.run(this.#hosted, task, {
        onStart: this.facts.timeout === undefined ? undefined : () => isOver || startTimeout(),
        onEnd(ending) {
          isOver = true;
          grace?.cancel();
          earlyEnd.onAsked = earlyEnd.onForced = undefined;
          resolve(ending);
        },
      });
      earlyEnd.whenAsked(() => {
        const { state, reason = '' } = earlyEnd.outcome as Outcome;
        grace = runAtDeadline(this.facts.killTimeout, errand.cutOff);
        earlyEnd.onForced = errand.cutOff;
        errand.stop({ reason: `The event was aborted: ${reason}`, isTimeout: state === 'failed' });
      });
    });
  }

  #keep(key: string, place: Place, view: KeyView, report: Success): void {
    if (report.isShortOfMemory) this.#residents.shrinkTo(0.5);
    if (report.isErased) place.drop(this.#hosted, [key]);
    else this.#residents.put(key, place, report.state ?? view.state);
  }

  #successOf({ event: { type } }: Run, { state, changes, answer: given }: Success): Outcome {
    const isKept = this.facts.keepSuccesses;
    const result = type === 'call' || given === undefined ? undefined : this.#shown(given);
    const answer = type === 'call' ? given : result;
    return { state: 'succeeded', result, effects: { state, changes, answer, isKept } };
  }

  /** Resolves with nothing if the event has not started, and is to be tried elsewhere. */
  async #endEarly(attempt: Attempt, ending: Ending): Promise<Outcome | undefined> {
    const { outcome } = attempt.earlyEnd;
    if (outcome?.state === 'failed')
      return this.#fail(attempt, failureOf(new TimeoutError(`The event ${outcome.reason}`)));
    if (outcome) return outcome;
    const isCall = attempt.run.event.type === 'call';
    if (ending.kind === 'died') {
      const { error, wasAlone } = ending;
      const cause = messageOf(error.cause ?? error);
      // An uncaught error, unlike an exit, may be one that an earlier event has left behind.
      if (isCall && wasAlone && codeOf(error.cause) === 'THREAD_EXITED')
        return this.#fail(attempt, deathOf(`Its thread died (${cause})`));
      const reason = this.#shown(`its thread died (${cause})`);
      return { state: 'interrupted', reason, died: wasAlone ? 'alone' : 'with others' };
    }
    if (ending.kind === 'unloadable') {
      const isUpgrade = wasReinstalled();
      if (isCall && !isUpgrade) return this.#fail(attempt, failureOf(ending.error as Error));
      const reason = this.#shown(`${isUpgrade ? UPGRADED : ''}${messageOf(ending.error)}`);
      return { state: 'interrupted', reason, retryAfter: UNLOADABLE_MS };
    }
    if (ending.kind === 'withdrawn') return undefined;
    return { state: 'interrupted', reason: 'its thread was ended for the sake of another event' };
  }

  #failOfDeaths(attempt: Attempt): Promise<Outcome> {
    const last = attempt.run.earlierAttempts?.at(-1)?.reason;
    const message = `Its thread or its process has died under it ${MAX_DEATHS} times in a row. The last time, ${last}`;
    return this.#fail(attempt, deathOf(message));
  }

  /** @param place The one that still has what the method threw. */
  async #fail(attempt: Attempt, failure: Failure, place?: Place): Promise<Outcome> {
    const { event, failures } = attempt.run;
    const { error, message, stack } = failure;
    const outcome = {
      state: 'failed',
      reason: this.#shown(message),
      output: stack && this.#shown(stack),
    } as const;
    if (event.type === 'call')
      return { ...outcome, isPermanent: true, effects: { answer: error, isKept: false } };
    if (!failure.isPermanent && failures + 1 < this.facts.retry.attempts) return outcome;
    return { ...outcome, isPermanent: true, effects: await this.#tell(attempt, error, place) };
  }

  /** Runs `onError` on a new instance, with a time limit of its own that counts from its start. */
  async #tell(
    attempt: Attempt,
    error: string,
    given: Place | undefined,
  ): Promise<Effects | undefined> {
    const { run, timeout = Infinity } = attempt;
    const [key, view] = [run.key as string, attempt.key as KeyView];
    const { name, source } = this.#hosted;
    const unheard = (method: string | undefined, text: string) =>
      void this.#hooks.onUnheard(
        `${name}.${method}`,
        decodeError(text, Reflect.get(source, 'errors')),
      );
    // With a death too many, it was onError that killed the process.
    if (!this.facts.hasOnError || (run.deaths ?? 0) > MAX_DEATHS)
      return unheard(run.event.method, error);

    const earlyEnd = new EarlyEnd();
    let limit: PendingTimer | undefined;
    const startTimeout = () => {
      limit = runAtDeadline(timeout, () => earlyEnd.ask({ state: 'failed', reason: 'timed out' }));
    };
    attempt.earlyEnd.onAsked = () => earlyEnd.ask(attempt.earlyEnd.outcome as Outcome);
    const task = this.#taskOf(run, view, false, error);
    let ending: Ending;
    let waits = 0;
    let isToWait: boolean;
    do {
      const place = given && !given.isRetired ? given : this.#places.leastBusy();
      ending = await this.#runAt(place, task, { earlyEnd, startTimeout });
      place.drop(this.#hosted, [key]);
      isToWait = ending.kind === 'unloadable' && wasReinstalled() && waits++ < INSTALLER_WAITS;
      if (isToWait) await delay(1000);
    } while ((ending.kind === 'withdrawn' || isToWait) && !earlyEnd.outcome);
    limit?.cancel();
    const report = ending.kind === 'reported' && !earlyEnd.outcome ? ending.report : undefined;
    if (report && !('error' in report))
      return { state: report.state, changes: report.changes, isKept: true };
    return report ? unheard('onError', report.error) : unheard(run.event.method, error);
  }

  #shown(text: string): string {
    return cutResult(this.#hooks.mask?.(text) ?? text);
  }
}
