import type { TriggerEvent } from '../../engine/runs/run.js';

/** The types of event by which one job tells another how it went. Their payload is JSON. */
export const FOLLOW_UP_TYPES = ['failure', 'success'] as const;

export interface FollowUpText {
  /** One line for a person. */
  readonly summary: string;
  /** The end of what the run printed. */
  readonly output: string;
}

/** It is absent for any other event. One that an earlier loopd stored has neither field. */
export function followUpText({ type, payload = '{}' }: TriggerEvent): FollowUpText | undefined {
  if (!(FOLLOW_UP_TYPES as readonly string[]).includes(type)) return undefined;
  const { summary = '', output = '' }: Partial<FollowUpText> = JSON.parse(payload);
  return { summary, output };
}
