import { hostname } from 'node:os';
import { stripVTControlCharacters } from 'node:util';
import { printable } from '../../../base/text/printable.js';
import type { JobEvent } from '../../runs/action.js';
import { followUpText } from '../../runs/follow-up.js';
import { describeEvent } from '../../runs/run-words.js';
import type { PayloadFields } from '../payload-fields.js';
import { isCut, isField } from '../placeholder-syntax.js';
import { endWithin, startWithin } from './cut-text.js';
import type { Placeholder } from './template.js';

const LONGEST_HEADLINE = 200;
const LONGEST_OUTPUT = 2048;

/**
 * What a placeholder stands for, before it is escaped or encoded.
 *
 * @param escaped Makes the escapes that the receiver counts against a length.
 */
export function textOf(
  name: Placeholder,
  event: JobEvent,
  fields: PayloadFields,
  escaped = (text: string) => text,
): string {
  if (isField(name)) return fields.textOf(name, 'the request');
  if (isCut(name)) {
    const [whole, most] = name.split(':') as [Placeholder, string];
    const within = whole === 'output' ? endWithin : startWithin;
    return within(Number(most), textOf(whole, event, fields), escaped);
  }
  switch (name) {
    case 'event':
      return event.type;
    case 'paths':
      return event.paths.join('\n');
    case 'summary':
      return followUpText(event)?.summary || summaryOf(event);
    case 'output':
      return stripVTControlCharacters(
        followUpText(event)?.output ?? textPayload(event).slice(-LONGEST_OUTPUT),
      );
    case 'payload':
      if (!event.encoding) return event.payload ?? '';
      throw new Error('the payload is not UTF-8 text, so only body: "{payload}" can send it');
    default:
      return event[name] ?? '';
  }
}

/** For an event that is no follow-up. A payload that a person wrote says more than its type. */
function summaryOf(event: JobEvent): string {
  const start = event.delivery ? '' : textPayload(event).trimStart().slice(0, LONGEST_HEADLINE);
  const [headline] = start.split(/\r?\n/);
  const what = headline || describeEvent({ event, events: event.events.length });
  return printable(`${event.job} on ${hostname()}: ${what}`);
}

function textPayload({ payload = '', encoding }: JobEvent): string {
  return encoding ? '' : payload;
}
