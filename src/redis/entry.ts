/** An entry of a Redis stream, not yet known to be one of ours. */
export interface RedisEntry {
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

/** No entry holds more bytes, so a range of IDs limits the size of a reply. */
export const ENTRY_BYTES: number = 64 * 1024;

/** Reads the reply to `XRANGE`. */
export function parseEntries(reply: unknown): RedisEntry[] {
  return (reply as [Buffer, Buffer[]][]).map(([entryId, [idName, id, kind, value]]) => {
    const [offset, sequence] = `${entryId}`.split('-').map(Number);
    return { offset, sequence, id: `${idName}` === 'id' ? `${id}` : undefined, kind: `${kind}`, value };
  });
}

/**
 * Reads what the script publishes for a write to the stream `id`: `OFFSET KIND`, a line feed, and the value. Of a
 * large write, the bytes are left out. `undefined` if something else has published on the channel.
 */
export function parseMessage(message: Buffer, id: string): RedisEntry | undefined {
  const [head, offset, kind] = /^(\d{1,16}) ([a-z]+)\n/.exec(message.toString('latin1', 0, 32)) ?? [];
  if (!head) return undefined;
  return {
    offset: Number(offset),
    sequence: kind === 'bytes' ? 0 : 1,
    id,
    kind,
    value: message.subarray(head.length),
  };
}
