import { invalid } from '../../base/argument-checks.js';
import type { Due } from './key-changes.js';

const LONGEST_KEY = 4096;
const LONGEST_ID = 1024;
const LATEST_DATE = 8.64e15;

function checkText(what: string, text: unknown, longest: number): string {
  if (typeof text === 'string' && text !== '' && text.length <= longest) return text;
  throw invalid(what, `text of 1 to ${longest} characters`, text);
}

export function checkKey(key: unknown): string {
  return checkText('the key', key, LONGEST_KEY);
}

/** For an id that makes a post safe to send twice. */
export function checkId(id: unknown): string {
  return checkText('the id', id, LONGEST_ID);
}

export function checkDue(due: Due, now: number): Due {
  const date = 'date' in due ? due.date : now + due.delay;
  if (typeof date === 'number' && Math.abs(date) <= LATEST_DATE) return due;
  throw invalid('the date', 'one that a Date can hold', date);
}
