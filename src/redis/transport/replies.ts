// What to do about an error from Redis.

import { CatcherError, toFailure } from '../../errors.js';

/** Redis cannot do it now, but may soon: it is full, or a slot is being moved. The connection is good. */
const TEMPORARY = /^(OOM|MISCONF|NOREPLICAS|BUSY|TRYAGAIN|ASK|CLUSTERDOWN|MOVED)\b/;
/** Neither waiting nor a new connection would help. Any other error, such as `READONLY`, calls for a new one. */
const LASTING =
  /^(ERR(?! max number of clients|.* the cluster is down)|NOAUTH|NOPERM|WRONGPASS|WRONGTYPE|CROSSSLOT)\b/;

export function isTemporary(error: unknown): boolean {
  return TEMPORARY.test(toFailure(error).message);
}

export function isMoved(error: unknown): boolean {
  return toFailure(error).message.startsWith('MOVED ');
}

/** A `CatcherError` if Redis has refused `what` for good, and otherwise `cause` itself. */
export function explained(cause: unknown, what: string): unknown {
  const { message } = toFailure(cause);
  if (!LASTING.test(message)) return cause;
  const remedy = /^NOPERM|executing the script|ACL failure/.test(message) ? " Add it to the user's ACL." : '';
  return new CatcherError('ERR_STORAGE', `Redis refused ${what} (${message}).${remedy}`, { cause });
}
