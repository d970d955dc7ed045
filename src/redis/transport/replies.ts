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

/** Whether `error` is of the connection, so that any other command on it would have failed too. */
export function isConnectionError(error: unknown): boolean {
  return !(error instanceof CatcherError || isTemporary(error));
}

/** Whether `error` is one that `explained` has made. */
export function isRefusal(error: unknown): boolean {
  return error instanceof CatcherError && LASTING.test(toFailure(error.cause).message);
}

/** A `CatcherError` if Redis has refused `what` for good, and otherwise `cause` itself. */
export function explained(cause: unknown, what: string): unknown {
  // Redis quotes the arguments of a command that it does not know, and they may be a stream's bytes.
  const message = toFailure(cause).message.replace(/, with args beginning.*/s, '');
  if (!LASTING.test(message)) return cause;
  return new CatcherError('ERR_STORAGE', `Redis refused ${what} (${message}).${remedyFor(message) ?? ''}`, {
    cause,
  });
}

const REMEDIES: [RegExp, string][] = [
  [/^NOPERM|executing the script|ACL failure/, " Add it to the user's ACL."],
  [/unknown command .SCRIPT/, ' If this is a sentinel, pass a sentinel client.'],
  [/^READONLY/, ' It is a replica: connect to the master, or pass a sentinel client.'],
  [/^OOM/, ' Raise its maxmemory, lower ttl, or delete streams.'],
  [/certificate|\b(SSL|TLS)\b/, " Check the client's TLS settings."],
];

export function remedyFor(message: string): string | undefined {
  return REMEDIES.find(([pattern]) => pattern.test(message))?.[1];
}
