import { deserialize, serialize } from 'node:v8';
import { reserveShared } from '../threads/reserve.js';
import { Words } from '../threads/words.js';

const MAX_BYTES = 2 ** 30;
const HEADER_BYTES = 8;

// The header's word is the size of the serialised state, or one of these.
const SIZE = 0;
const NOT_YET = 0;
const UNSERIALISABLE = -1;

/** Carries a transform's final state to other threads. */
export class SharedState {
  private readonly header: Words;

  constructor(private readonly memory: SharedArrayBuffer) {
    this.header = new Words(memory, 0, HEADER_BYTES / 4);
  }

  static allocate(): SharedArrayBuffer {
    return reserveShared(HEADER_BYTES, MAX_BYTES);
  }

  /** Only the first call counts. */
  write(state: () => unknown): void {
    if (this.header.load(SIZE) !== NOT_YET) return;
    try {
      const bytes = serialize(state());
      this.memory.grow(HEADER_BYTES + bytes.length);
      new Uint8Array(this.memory, HEADER_BYTES, bytes.length).set(bytes);
      this.header.store(SIZE, bytes.length);
    } catch {
      this.header.store(SIZE, UNSERIALISABLE);
    }
  }

  read(): unknown {
    const size = this.header.load(SIZE);
    if (size === NOT_YET) return undefined;
    if (size === UNSERIALISABLE) {
      throw new TypeError(
        "The transform's state cannot reach other threads. Return what v8.serialize takes.",
      );
    }
    return deserialize(Buffer.from(new Uint8Array(this.memory, HEADER_BYTES, size)));
  }
}
