import { codeOf, messageOf } from '../../../base/errors.js';
import { formatEndpoint, type RedisConfig } from '../redis-config.js';

export const FULL =
  'it is out of memory (OOM), and takes no new runs. Raise maxmemory, or lower history.keep';

/** Redis says the first up to 7.0. Later versions, and Valkey, say the second. */
const ACL_IN_SCRIPT = /user executing the script|ACL failure in script/;

/** The server is not the one to talk to, or has to be asked afresh what it allows. */
export function callsForNewConnection(error: unknown): boolean {
  const message = messageOf(error);
  return (
    /\b(READONLY|MASTERDOWN|MOVED|NOAUTH|NOPERM)\b/.test(message) || ACL_IN_SCRIPT.test(message)
  );
}

/**
 * In an operator's words, and without a password.
 *
 * @param hasWorked Redis has answered before, so the choice of TLS is right.
 */
export function explainError(
  error: unknown,
  { address, prefix }: RedisConfig,
  hasWorked: boolean,
): string {
  const { kind, endpoints, db, login, sentinelLogin, tls } = address;
  const message = messageOf(error) || String(codeOf(error));
  if (/\bOOM\b/.test(message)) return FULL;
  if (/\bREADONLY\b/.test(message))
    return 'it is a replica (READONLY). loopd keeps looking for the primary';
  if (/DB index is out of range/.test(message))
    return `it has no database ${db}. Choose one that it has, such as 0`;
  if (kind !== 'cluster' && /^(CROSSSLOT|MOVED)\b|not allowed in cluster mode/.test(message))
    return `it is a node of a cluster. Write queue.redis as { nodes: ["${endpoints.map(formatEndpoint)}"] }`;
  if (kind === 'server' && /unknown command .eval/i.test(message))
    return 'it does not run scripts. If it is a sentinel, write queue.redis as { sentinels, name }';
  if (/^(ASK|TRYAGAIN)\b/.test(message))
    return "the cluster is moving the fleet's keys to another node";
  if (
    /NOPERM.* key|No permissions to access a key|can't access at least one of the keys/.test(
      message,
    )
  )
    return `its ACL does not allow the fleet's keys (NOPERM). Add ~${prefix}:*`;
  if (/alert certificate required/.test(message))
    return 'it asks for a certificate. Give tls a cert and a key';
  const hint = hintFor(message, tls !== undefined, hasWorked);
  const plain = message
    .replace(
      / script: (\w+, )?on @user_script.*|, with args beginning with.*|^All sentinels .*? Last error: | and retry is disabled/gs,
      '',
    )
    .replace(/\.?\s*$/, hint);
  return [login.password, sentinelLogin?.password].reduce<string>(
    (text, secret) => (secret ? text.replaceAll(secret, '***') : text),
    plain,
  );
}

function hintFor(message: string, hasTls: boolean, hasWorked: boolean): string {
  if (/^All sentinels .*(NOAUTH|WRONGPASS)/.test(message)) return '. Check sentinelPassword';
  if (hasWorked) return '';
  if (/ECONNRESET/.test(message) && !hasTls) return '. If it expects TLS, use rediss://';
  const mayBePlain = /wrong version number|has not answered yet|ETIMEDOUT/.test(message);
  return hasTls && mayBePlain ? '. If it has no TLS on this port, use redis://' : '';
}
