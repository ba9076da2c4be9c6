import { ConfigDocument } from './document.js';
import { fieldsOf } from './fields.js';

/** The names of a config's jobs, whatever is wrong with their settings. */
export function jobNamesIn(file: string): string[] {
  return Object.keys(fieldsOf(fieldsOf(new ConfigDocument(file).value).jobs));
}
