import { Codec, type ItemInput } from '../channel/codec.js';
import type { WriterEndpoint } from '../channel/endpoints.js';
import { ChannelWriter } from '../channel/writer.js';
import { count, misuse } from '../checks.js';
import { inspectAs } from '../inspect.js';
import type { Bell } from '../threads/bell.js';
import { type LatestChannel, LatestProtocol, NO_CELL } from './protocol.js';

/** The one writer of a `Latest`. None of its calls waits. */
export class LatestWriter<T = Buffer> extends ChannelWriter {
  readonly #protocol: LatestProtocol;
  readonly #codec: Codec<T>;
  readonly #bell: Bell;
  readonly #endpoint: WriterEndpoint;
  #version: number;
  #reserved = false;

  static {
    inspectAs(LatestWriter, 'LatestWriter', (writer) => ({
      version: writer.#version < 0 ? undefined : writer.#version,
      state: writer.#endpoint.state,
    }));
  }

  /** @internal */
  constructor(channel: LatestChannel) {
    const endpoint = channel.openWriter();
    super(endpoint);
    this.#protocol = new LatestProtocol(channel);
    this.#codec = new Codec(channel.settings);
    this.#bell = channel.dataBell;
    this.#endpoint = endpoint;
    this.#version = this.#protocol.newest === NO_CELL ? -1 : 0;
  }

  /**
   * Copies `item` in as the newest value, and returns its version. It cancels a reservation.
   *
   * @param version An integer above the last version. By default versions count up from 1.
   */
  publish(item: ItemInput<T>, version?: number): number {
    const bytes = this.#codec.encode(item);
    this.#endpoint.assertOpen();
    const next = this.#nextVersion(version);
    const cell = this.#protocol.nextCell();
    this.#protocol.cells.write(cell, bytes);
    return this.#publishCell(cell, next);
  }

  /**
   * A view of `maxItemBytes` bytes, with old content, to build the next value in. Do not touch it after `commit`.
   *
   * @example
   * writer.commit(writer.reserve().write('ready'));
   */
  reserve(): Buffer {
    this.#codec.assertBytes('reserve', 'publish');
    this.#endpoint.assertOpen();
    this.#reserved = true;
    return this.#protocol.cells.view(this.#protocol.nextCell(), this.#codec.maxItemBytes);
  }

  /** Publishes the first `length` reserved bytes, and returns their version. */
  commit(length: number, version?: number): number {
    this.#endpoint.assertOpen();
    if (!this.#reserved) {
      throw new TypeError('commit() has nothing to publish. Call reserve() first, once for each value.');
    }
    this.#codec.assertFits(count(length, 'length'));
    const next = this.#nextVersion(version);
    const cell = this.#protocol.nextCell();
    this.#protocol.cells.setLength(cell, length);
    return this.#publishCell(cell, next);
  }

  #nextVersion(wanted: number | undefined): number {
    const last = this.#version;
    const version = wanted === undefined ? Math.max(last, 0) + 1 : count(wanted, 'version');
    if (version > last && version <= Number.MAX_SAFE_INTEGER) return version;
    throw new RangeError(misuse('version', `a safe integer above the last version, ${last}`, version));
  }

  #publishCell(cell: number, version: number): number {
    this.#protocol.cells.setVersion(cell, version);
    if (!this.#protocol.publish()) throw this.#endpoint.whyNotOpen();
    this.#version = version;
    this.#reserved = false;
    this.#bell.ring();
    return version;
  }
}
