// Runs and times, in words.

import { dirname, sep } from 'node:path';
import { formatDuration } from '../base/text/units.js';
import type { Run } from '../control/protocol/trigger-event.js';
import { causesOf } from '../daemon/runs/run-words.js';
import type { RunState } from '../engine/runs/run.js';
import type { Cell, Style } from './terminal.js';

const LONGEST_EXPLANATION = 200;

const STYLES: Partial<Record<RunState, Style>> = {
  succeeded: 'green',
  failed: 'red',
  skipped: 'yellow',
  cancelled: 'yellow',
  running: 'cyan',
};

export function stateCell(state: RunState, text: string = state): Cell {
  return [text, STYLES[state]];
}

export function relativeTime(time: number): string {
  const ms = Math.round((time - Date.now()) / 1000) * 1000;
  if (ms === 0) return 'now';
  return ms > 0 ? `in ${formatDuration(ms)}` : `${formatDuration(-ms)} ago`;
}

/** Why it went as it did, or else the handler's result. */
export function explanation(run: Run): string {
  const { state, reason, result = '' } = run;
  if (state === 'forwarding') return 'on its way to Redis';
  const text = state === 'succeeded' ? (reason ?? result) : causesOf(run).join(': ');
  return shorten(text, LONGEST_EXPLANATION);
}

export function descriptionCell({ description = '' }: { description?: string | undefined }): Cell {
  return [shorten(description.replace(/\s+/g, ' '), LONGEST_EXPLANATION), 'dim'];
}

export function shorten(text: string, most: number): string {
  return text.length > most ? `${text.slice(0, most - 1)}…` : text;
}

/** Writes the paths under the config's folder as the config would. */
export function nearConfig(text: string, configFile: string): string {
  return !configFile ? text : text.replace(` ${dirname(configFile)}${sep}`, ' ./');
}
