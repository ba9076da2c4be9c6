// What is said of a variable in a config that has no value, or is written as a shell would take it.

import type { VariableFault } from '../settings/expand-variables.js';

/** Their values go to another party, which no shell stands before. */
const SENT = new Set([
  'request',
  'url',
  'headers',
  'json',
  'body',
  'heartbeat',
  'start',
  'success',
  'failure',
]);
const IN_REQUEST: Readonly<Record<string, string>> = {
  LOOPD_SUMMARY: '{summary}',
  LOOPD_OUTPUT: '{output}',
  LOOPD_PAYLOAD: '{payload}',
  LOOPD_PATH: '{path}',
};

/** @param key The one that decides how the text is read. */
export function slipInVariable(
  text: string,
  key: string,
): { message: string; isError: boolean } | undefined {
  if (key === 'secret' && /^\$([A-Z_][A-Z\d_]*|[a-z]+(_[a-z]+)*)$/.test(text)) {
    const message = 'With no braces, these very letters would be the secret. Write ${NAME}';
    return { message, isError: true };
  }
  const [, name] = (SENT.has(key) && /(?<![\w$])\$([A-Z][A-Z\d_]{2,})\b/.exec(text)) || [];
  if (name === undefined) return undefined;
  const meant = IN_REQUEST[name] ?? `\${${name}}`;
  return {
    message: `$${name} is sent as it stands. For its value, write ${meant}`,
    isError: false,
  };
}

export function explainFault(fault: VariableFault, key: string): string {
  if (fault.kind === 'required') return fault.message;
  if (fault.kind === 'unset') return explainUnset(fault.name, key);
  const name = /secret|password|proxy/i.test(key) ? undefined : fault.name;
  return `${fault.explain(name ?? 'NAME')}. For plain text, write $\${ in place of \${`;
}

function explainUnset(name: string, key: string): string {
  const unset = `\${${name}} is not set`;
  if (SENT.has(key) && IN_REQUEST[name]) return `${unset} here. Write ${IN_REQUEST[name]}`;
  if (key === 'secret') return `${unset}. Set it in the environment of loopd`;
  return `${unset}. Set it, or write \${${name}:-default}`;
}
