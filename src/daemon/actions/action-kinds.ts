import type { ActionConfig, ActionKind } from './action-kind.js';
import { command } from './command/command.js';
import { handler } from './handler/handler.js';
import { request } from './request/request.js';

export const ACTION_KINDS: readonly ActionKind[] = [command, handler, request];

export function actionKindOf({ kind }: ActionConfig): ActionKind {
  return ACTION_KINDS.find(({ key }) => key === kind) as ActionKind;
}

export function describeAction(config: ActionConfig): string {
  return `${config.kind} ${actionKindOf(config).describe(config)}`;
}
