/** How this library words a refusal, such as that of a chunk. */
const REFUSAL = / must be .+, but is | is detached: /;
/** How the engine words a slip in the code. */
const SLIP = / is not (a function|a constructor|iterable|async iterable)|^Cannot (read|set) properties of /;

/**
 * What to throw if a source failed through the caller's own mistake. Saved as the stream's failure, it would be
 * played long after the code had been corrected. The class alone does not tell: `fetch` fails with a `TypeError`.
 */
export function asMistake(failure: Error): Error | undefined {
  const { name, message, code } = failure as NodeJS.ErrnoException;
  if (name === 'ReferenceError') return failure;
  if (name !== 'TypeError' && name !== 'RangeError') return undefined;
  if (/chunk/i.test(message) && (code ? code === 'ERR_INVALID_ARG_TYPE' : REFUSAL.test(message))) {
    const remedy =
      'A recording holds bytes, so record what objects are parsed from. For an SDK, give it Recording.fetch().';
    return new TypeError(`${message} ${remedy}`, { cause: failure });
  }
  const isMistake = code
    ? `${code}`.startsWith('ERR_INVALID_ARG_')
    : REFUSAL.test(message) || SLIP.test(message);
  return isMistake ? failure : undefined;
}
