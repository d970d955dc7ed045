import { Codec, type Input } from '../channel/codec.js';
import type { WriterSeat } from '../channel/seats.js';
import { ChannelWriter } from '../channel/writer.js';
import { count, misuse } from '../checks.js';
import { inspectAs } from '../inspect.js';
import type { Bell } from '../threads/bell.js';
import { Board, type LatestChannel, NO_CELL } from './board.js';

/** The one writer of a `Latest`. None of its calls waits. */
export class LatestWriter<T = Buffer> extends ChannelWriter {
  readonly #board: Board;
  readonly #codec: Codec<T>;
  readonly #bell: Bell;
  readonly #seat: WriterSeat;
  #version: number;
  #reserved = false;

  static {
    inspectAs(LatestWriter, 'LatestWriter', (writer) => ({
      version: writer.#version < 0 ? undefined : writer.#version,
      state: writer.#seat.state,
    }));
  }

  /** @internal */
  constructor(channel: LatestChannel) {
    const seat = channel.openWriter();
    super(seat);
    this.#board = new Board(channel);
    this.#codec = new Codec(channel.settings);
    this.#bell = channel.dataBell;
    this.#seat = seat;
    this.#version = this.#board.newest === NO_CELL ? -1 : 0;
  }

  /**
   * Copies `item` in as the newest value, and returns its version. It cancels a reservation.
   *
   * @param version An integer above the last version. By default versions count up from 1.
   */
  publish(item: Input<T>, version?: number): number {
    const bytes = this.#codec.encode(item);
    this.#seat.assertOpen();
    const next = this.#nextVersion(version);
    const cell = this.#board.draft();
    this.#board.cells.write(cell, bytes);
    return this.#show(cell, next);
  }

  /**
   * Lends `maxItemBytes` bytes, with old content, to build the next value in. Do not touch them after `commit`.
   *
   * @example
   * writer.commit(writer.reserve().write('ready'));
   */
  reserve(): Buffer {
    this.#codec.assertBytes('reserve', 'publish');
    this.#seat.assertOpen();
    this.#reserved = true;
    return this.#board.cells.view(this.#board.draft(), this.#codec.maxItemBytes);
  }

  /** Publishes the first `length` reserved bytes, and returns their version. */
  commit(length: number, version?: number): number {
    this.#seat.assertOpen();
    if (!this.#reserved) {
      throw new TypeError('commit() has nothing to publish. Call reserve() first, once for each value.');
    }
    this.#codec.assertFits(count(length, 'length'));
    const next = this.#nextVersion(version);
    const cell = this.#board.draft();
    this.#board.cells.setLength(cell, length);
    return this.#show(cell, next);
  }

  #nextVersion(wanted: number | undefined): number {
    const last = this.#version;
    const version = wanted === undefined ? Math.max(last, 0) + 1 : count(wanted, 'version');
    if (version > last && version <= Number.MAX_SAFE_INTEGER) return version;
    throw new RangeError(misuse('version', `a safe integer above the last version, ${last}`, version));
  }

  #show(cell: number, version: number): number {
    this.#board.cells.setStamp(cell, version);
    if (!this.#board.publish()) throw this.#seat.refusal();
    this.#version = version;
    this.#reserved = false;
    this.#bell.ring();
    return version;
  }
}
