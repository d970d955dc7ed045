import { nodeV8 } from '../../builtins.js';
import { reserveShared } from '../../threads/reserve.js';
import { Words } from '../../threads/words.js';

const MAX_BYTES = 2 ** 30;
const HEADER_BYTES = 8;

// The header's word is the size of the serialised state, or one of these.
const SIZE = 0;
const NOT_YET = 0;
const UNSERIALISABLE = -1;

/** A transform's state: live in the owner's thread, and a copy of the final one in the others. */
export class TransformState {
  constructor(
    private readonly live: (() => unknown) | undefined,
    private memory?: SharedArrayBuffer,
  ) {}

  share(): SharedArrayBuffer | undefined {
    this.memory ??= reserveShared(HEADER_BYTES, MAX_BYTES);
    return this.memory;
  }

  /** Makes the present state the final one for other threads. Only the first call counts. */
  publish(): void {
    const { live, memory } = this;
    if (!live || !memory || headerOf(memory).load(SIZE) !== NOT_YET) return;
    try {
      const bytes = nodeV8().serialize(live());
      memory.grow(HEADER_BYTES + bytes.length);
      new Uint8Array(memory, HEADER_BYTES, bytes.length).set(bytes);
      headerOf(memory).store(SIZE, bytes.length);
    } catch {
      headerOf(memory).store(SIZE, UNSERIALISABLE);
    }
  }

  /** The owner's thread has no use for the copy. */
  drop(): void {
    if (this.live) this.memory = undefined;
  }

  read(ended: boolean): unknown {
    const { live, memory } = this;
    if (live || !memory || !ended) return live?.();
    const size = headerOf(memory).load(SIZE);
    if (size === NOT_YET) return undefined;
    if (size === UNSERIALISABLE) {
      throw new TypeError(
        "The transform's state cannot reach other threads. Return what v8.serialize takes.",
      );
    }
    return nodeV8().deserialize(Buffer.from(new Uint8Array(memory, HEADER_BYTES, size)));
  }
}

function headerOf(memory: SharedArrayBuffer): Words {
  return new Words(memory, 0, HEADER_BYTES / 4);
}
