// What a follow-up has been told. jobs/follow-ups.ts writes it.

import { InvalidArgumentError } from '../../base/errors.js';
import type { RunEvent } from '../../engine/runs/run.js';
import { jsonIn } from './body-json.js';

/** The types of event by which one job tells another how it went. Their payload is JSON. */
export const FOLLOW_UP_TYPES: readonly string[] = ['failure', 'success', 'recovery'];

/** What the steps of a chain have exported. */
export type Vars = Readonly<Record<string, string>>;

/** One that an earlier loopd stored may lack any of these. */
interface Told {
  readonly job?: string;
  readonly event?: string;
  readonly summary?: string;
  readonly output?: string;
  readonly vars?: Vars;
  readonly firstTime?: string;
}

export interface FollowUpText {
  /** One line for a person. */
  readonly summary: string;
  /** The end of what the run printed. */
  readonly output: string;
}

const VERBS: Readonly<Record<string, string>> = {
  failure: 'failed',
  success: 'succeeded',
  recovery: 'recovered',
};
/** The whole must fit a subject line. */
const MAX_JOBS_COUNTED = 8;

function toldBy({ type, payload = '{}' }: RunEvent): Told | undefined {
  return FOLLOW_UP_TYPES.includes(type) ? JSON.parse(payload) : undefined;
}

/** For an event that a person has made up. */
export function checkFollowUp<Event extends RunEvent>(event: Event): Event {
  const { type, payload = '{}' } = event;
  if (!FOLLOW_UP_TYPES.includes(type)) return event;
  if (payload.trimStart().startsWith('{') && jsonIn(Buffer.from(payload))) return event;
  const example = '{"vars": {"NAME": "value"}}';
  throw new InvalidArgumentError(`The payload of a ${type} event is JSON, such as ${example}`);
}

/** What has come down the chain to an event. One that is no follow-up starts a chain. */
export function chainOf(event: RunEvent): { vars: Vars | undefined; firstTime: string } {
  const { vars, firstTime = new Date(event.time).toISOString() } = toldBy(event) ?? {};
  return { vars, firstTime };
}

/** It is absent for a run that has no follow-up among its events. */
export function followUpText(
  run: RunEvent & { readonly events: readonly RunEvent[] },
): FollowUpText | undefined {
  const last = run.events.findLast(({ type }) => FOLLOW_UP_TYPES.includes(type));
  if (!last) return undefined;
  const { summary = '', output = '' } = toldBy(last) ?? {};
  return { summary: run.events.length > 1 ? countOutcomes(run.events) : summary, output };
}

/** Such as "load failed 500 times, backup once". */
function countOutcomes(events: readonly RunEvent[]): string {
  const counts = new Map<string, Map<string, number>>();
  for (const each of events) {
    const { job, event } = toldBy(each) ?? {};
    if (job === undefined) continue;
    const verb = event === 'overdue' ? 'was overdue' : `${VERBS[each.type]}`;
    const byJob = counts.get(verb) ?? new Map<string, number>();
    counts.set(verb, byJob.set(job, (byJob.get(job) ?? 0) + 1));
  }
  const others = events.filter(({ type }) => !FOLLOW_UP_TYPES.includes(type)).length;
  return [
    ...Array.from(counts, ([verb, byJob]) => clauseOf(verb, byJob)),
    ...(others > 0 ? [`${others} other ${others === 1 ? 'event' : 'events'} came`] : []),
  ].join('; ');
}

function clauseOf(verb: string, byJob: ReadonlyMap<string, number>): string {
  const times = (count: number) => (count === 1 ? 'once' : `${count} times`);
  const all = [...byJob].sort(([, a], [, b]) => b - a);
  const named = all.length > MAX_JOBS_COUNTED ? all.slice(0, MAX_JOBS_COUNTED - 1) : all;
  const rest = all.slice(named.length).map(([, count]) => count);
  if (rest.length > 0) named.push([`${rest.length} other jobs`, rest.reduce((a, b) => a + b)]);
  return named
    .map(([job, count], i) => `${job} ${i === 0 ? `${verb} ` : ''}${times(count)}`)
    .join(', ');
}
