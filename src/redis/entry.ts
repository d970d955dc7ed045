/** An entry of a Redis stream, not yet known to be one of ours. */
export interface Entry {
  /** The first part of its ID. For bytes, that is the offset just past them. */
  readonly offset: number;
  /** The second part: 0 for bytes, and 1 for the outcome. */
  readonly sequence: number;
  /** The ID of the stream that it says it belongs to. */
  readonly id: string | undefined;
  /** `'bytes'`, or an outcome. */
  readonly kind: string;
  readonly value: Buffer | undefined;
}

/** No entry holds more bytes, so a count of entries limits the size of a reply. */
export const ENTRY_BYTES: number = 64 * 1024;

/** Reads the reply to `XRANGE`, or one key's part of the reply to `XREAD`. */
export function parseEntries(reply: unknown): Entry[] {
  return (reply as [Buffer, Buffer[]][]).map(([entryId, [idName, id, kind, value]]) => {
    const [offset, sequence] = `${entryId}`.split('-').map(Number);
    return { offset, sequence, id: `${idName}` === 'id' ? `${id}` : undefined, kind: `${kind}`, value };
  });
}
