import type { OnReadOpts, Socket } from 'node:net';
import { Backlog } from '../../sources/backlog.js';
import type { FeedHost } from '../../sources/feed.js';
import { ignore } from '../../sources/foreign.js';
import { setTimeout } from '../../threads/clock.js';
import type { PipeFeed } from './pipe.js';

/** A read of this much says that the command writes as fast as it can. */
const BULK_FROM = 64 * 1024;
const MIN_BLOCK = 256 * 1024;
const MAX_BLOCK = 2 * 1024 * 1024;
const QUIET_MS = 1;

/** Every socket of this thread that has little to read does so here, and its bytes are copied out at once. */
let scratch: Buffer | undefined;

/**
 * Reads a socket, and only while its bytes are being taken. Bulk output is read straight into a block, which is
 * passed on when it is full. Until then only copies are: a reader could detach memory that it was lent, and so
 * have it freed while the system writes to it.
 */
export class SocketFeed implements PipeFeed {
  readonly stable = true;

  private ready: () => void = ignore;
  private readonly socket: Socket;
  private readonly backlog = new Backlog();
  private readonly maxBlock: number;
  private paused = false;
  // The bytes of `block` from `taken` up to `filled` have not been passed on.
  private block: Buffer | undefined;
  private taken = 0;
  private filled = 0;
  private timing = false;
  private quiet = false;

  /**
   * @param connect Makes the socket, with the given `onread`. Nothing is written to it before `open`.
   * @param maxBytes The most that the catcher holds. A block is a small part of that.
   */
  constructor(connect: (onread: OnReadOpts) => Socket, maxBytes: number) {
    this.maxBlock = Math.max(MIN_BLOCK, Math.min(MAX_BLOCK, Math.floor(maxBytes / 8)));
    this.socket = connect({ buffer: this.nextBuffer, callback: this.onRead });
    this.socket.on('end', this.onEnd).on('error', this.onEnd);
  }

  /** Gives the feed to its catcher. */
  open(_host: FeedHost, ready: () => void): this {
    this.ready = ready;
    return this;
  }

  pull(): Uint8Array | null | undefined {
    if (this.backlog.length === 0) this.copyOut();
    const chunk = this.backlog.take();
    if (chunk === undefined && this.paused) {
      this.paused = false;
      this.socket.resume();
    }
    return chunk;
  }

  cancel(): void {
    this.socket.destroy();
  }

  /** Node asks after each read. */
  private readonly nextBuffer = (): Buffer => {
    scratch ??= Buffer.allocUnsafeSlow(2 * BULK_FROM);
    return this.block?.subarray(this.filled) ?? scratch;
  };

  /** Says whether to go on reading. */
  private readonly onRead = (count: number, bytes: Uint8Array): boolean => {
    const { block } = this;
    let bulk = count >= BULK_FROM;
    if (block) {
      this.filled += count;
      if (this.filled === block.length) bulk = true;
      else if (bulk) return this.readOn();
      if (2 * (this.filled - this.taken) < block.length) this.copyOut();
      else this.backlog.add(block.subarray(this.taken, this.filled));
    } else {
      this.backlog.add(Buffer.from(bytes.subarray(0, count)));
    }
    const size = block ? Math.min(2 * block.length, this.maxBlock) : MIN_BLOCK;
    this.block = bulk ? Buffer.allocUnsafeSlow(size) : undefined;
    this.taken = this.filled = 0;
    this.ready();
    this.paused = this.backlog.length > 0;
    return !this.paused;
  };

  private readOn(): true {
    if (this.timing) this.quiet = false;
    else this.awaitQuiet();
    return true;
  }

  private awaitQuiet(): void {
    this.timing = this.quiet = true;
    setTimeout(() => {
      this.timing = false;
      if (!this.quiet) this.awaitQuiet();
      else if (this.filled > this.taken) this.ready();
    }, QUIET_MS);
  }

  private copyOut(): void {
    if (!this.block || this.taken === this.filled) return;
    this.backlog.add(Buffer.from(this.block.subarray(this.taken, this.filled)));
    this.taken = this.filled;
  }

  private readonly onEnd = (error?: Error): void => {
    this.copyOut();
    this.block = undefined;
    if (error) this.backlog.fail(error);
    else this.backlog.end();
    this.socket.destroy();
    this.ready();
  };
}
