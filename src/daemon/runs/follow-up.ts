import type { RunEvent } from '../../engine/runs/run.js';

/** The types of event by which one job tells another how it went. Their payload is JSON. */
export const FOLLOW_UP_TYPES: readonly string[] = ['failure', 'success'];

export interface FollowUpText {
  /** One line for a person. */
  readonly summary: string;
  /** The end of what the run printed. */
  readonly output: string;
}

/** It is absent for any other event. One that an earlier loopd stored has neither field. */
export function followUpText({ type, payload = '{}' }: RunEvent): FollowUpText | undefined {
  if (!FOLLOW_UP_TYPES.includes(type)) return undefined;
  const { summary = '', output = '' }: Partial<FollowUpText> = JSON.parse(payload);
  return { summary, output };
}
