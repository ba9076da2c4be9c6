import { after } from './after.js';
import { at } from './at.js';
import { cron } from './cron.js';
import { every } from './every.js';
import { signal } from './signal.js';
import { socket } from './socket/socket.js';
import type { TriggerConfig, TriggerKind } from './trigger-kind.js';
import { watch } from './watch/watch.js';
import { webhook } from './webhook/webhook.js';

/** In the order that a job's triggers are shown. */
export const TRIGGER_KINDS: readonly TriggerKind[] = [
  watch,
  at,
  socket,
  webhook,
  cron,
  every,
  after,
  signal,
];

export function findTriggerKind(key: string): TriggerKind | undefined {
  return TRIGGER_KINDS.find((kind) => kind.key === key);
}

export function triggerKindOf({ kind }: TriggerConfig): TriggerKind {
  return findTriggerKind(kind) as TriggerKind;
}

/** The zone in which a date for their job is meant. */
export function timezoneOf(triggers: readonly TriggerConfig[]): string | undefined {
  return triggers.map((each) => triggerKindOf(each).timezone?.(each)).find(Boolean);
}

export function describeTrigger(config: TriggerConfig): string {
  return `${config.kind} ${triggerKindOf(config).describe(config)}`;
}

/** Paths in the config's folder are written as the config would. */
export function triggerInWords(config: TriggerConfig, folder: string): string {
  const near = (path: string) =>
    path.startsWith(`${folder}/`) ? `.${path.slice(folder.length)}` : path;
  return triggerKindOf(config).inWords?.(config, near) ?? describeTrigger(config);
}
