import type { OnReadOpts, Socket } from 'node:net';
import { Backlog } from '../../sources/backlog.js';
import type { FeedHost } from '../../sources/feed.js';
import { ignore } from '../../sources/foreign.js';
import { setTimeout } from '../../threads/clock.js';
import type { PipeFeed } from './pipe.js';

/** A read of this much says that the command writes as fast as it can, until one is less than a quarter of it. */
const BULK_FROM = 64 * 1024;
const STAGING_BYTES = 256 * 1024;
const MIN_FRESH_BYTES = 256 * 1024;
const MAX_FRESH_BYTES = 2 * 1024 * 1024;
const QUIET_MS = 1;

/** Every socket of this thread that has no target reads here, and its bytes are copied out at once. */
let scratch: Buffer | undefined;

/**
 * Reads a socket, and only while its bytes are being taken. Node asks after each read where the next should go,
 * and the system may write there at any later time, even if a reader has detached that memory and it has been
 * freed. So no reader may see the target of a read, unless it cannot be detached. The target is one of these:
 *
 * - a shared window itself, which takes no copy at all;
 * - a staging buffer, from which the host copies into memory that it uses again;
 * - for a host whose readers keep their chunks, fresh memory, which is passed on once the socket has left it.
 */
export class SocketFeed implements PipeFeed {
  /** The feed whose read Node is handling, or was last. */
  private static lastRead: SocketFeed | undefined;
  private static monitoring = false;

  /** False from when the window or the staging buffer becomes the target until fresh memory does. */
  stable = true;

  private host: FeedHost | undefined;
  private ready: () => void = ignore;
  /** Let go of when it closes, as it refers to its last target, which may be all of a shared stream. */
  private socket: Socket | undefined;
  private readonly backlog = new Backlog();
  private paused = false;
  /** The last pull found nothing, so the host has stored every byte that it was given. */
  private allStored = false;
  private total = 0;
  private bulk = false;
  private staging: Buffer | undefined;
  private freshBytes = MIN_FRESH_BYTES;
  private readonly maxFreshBytes: number;
  // The bytes of `target` from `taken` up to `filled` have not been passed on.
  private target: Uint8Array | undefined;
  private taken = 0;
  private filled = 0;
  private timing = false;
  private quiet = false;

  /**
   * @param connect Makes the socket, with the given `onread`. Nothing is written to it before `open`.
   * @param maxBytes The most that the catcher holds. A fresh target is a small part of that.
   */
  constructor(connect: (onread: OnReadOpts) => Socket, maxBytes: number) {
    this.maxFreshBytes = Math.max(MIN_FRESH_BYTES, Math.min(MAX_FRESH_BYTES, Math.floor(maxBytes / 8)));
    this.socket = connect({ buffer: this.nextBuffer, callback: this.onRead });
    this.socket.on('end', this.onEnd).on('error', this.onEnd);
  }

  /** Gives the feed to its catcher. */
  open(host: FeedHost, ready: () => void): this {
    this.host = host;
    this.ready = ready;
    return this;
  }

  pull(): Uint8Array | null | undefined {
    if (this.backlog.length === 0) this.passOn(false);
    const chunk = this.backlog.take();
    this.allStored = chunk === undefined;
    if (this.allStored && this.paused) {
      this.paused = false;
      this.socket?.resume();
    }
    return chunk;
  }

  releaseHost(): void {
    this.host = this.staging = undefined;
  }

  cancel(): void {
    this.socket?.destroy();
    this.socket = this.target = undefined;
    this.releaseHost();
    if (SocketFeed.lastRead === this) SocketFeed.lastRead = undefined;
  }

  private readonly nextBuffer = (): Uint8Array => {
    scratch ??= Buffer.allocUnsafeSlow(2 * BULK_FROM);
    return this.target?.subarray(this.filled) ?? scratch;
  };

  /** Says whether to go on reading. */
  private readonly onRead = (count: number, bytes: Uint8Array): boolean => {
    const { target } = this;
    this.bulk = count >= (this.bulk ? BULK_FROM / 4 : BULK_FROM) || (this.bulk && count === bytes.length);
    this.total += count;
    SocketFeed.lastRead = this;
    if (target) {
      this.filled += count;
      if (this.bulk && this.filled < target.length) return this.readOn();
      this.passOn(true);
      this.target = undefined;
    } else {
      this.backlog.add(Buffer.from(bytes.subarray(0, count)));
    }
    this.allStored = false;
    this.ready();
    this.target = this.chooseTarget();
    this.taken = this.filled = 0;
    this.paused = this.backlog.length > 0;
    return !this.paused;
  };

  private chooseTarget(): Uint8Array | undefined {
    const { host, bulk } = this;
    if (!host || !(bulk || this.total >= STAGING_BYTES)) return undefined;
    if (!SocketFeed.monitoring) process.on('uncaughtExceptionMonitor', SocketFeed.onUncaughtException);
    SocketFeed.monitoring = true;
    // A chunk that the host has not stored yet may lie in the staging buffer, and belongs before any in the window.
    if (!this.allStored && !this.stable) return undefined;
    this.stable = !(this.allStored && host.hasSpareMemory?.());
    if (!this.stable) return host.directSpace?.() ?? this.stagingBuffer();
    const size = this.freshBytes;
    this.freshBytes = bulk ? Math.min(2 * size, this.maxFreshBytes) : MIN_FRESH_BYTES;
    return bulk ? Buffer.allocUnsafeSlow(size) : undefined;
  }

  /**
   * If any `nextTick` callback throws straight after a read, Node does not tell the system the next target. In a
   * process that survives the exception, the next read would overwrite bytes that have been passed on.
   */
  private static onUncaughtException(): void {
    const feed = SocketFeed.lastRead;
    SocketFeed.lastRead = undefined;
    const handle = (feed?.socket as { _handle?: { useUserBuffer?(bytes: Uint8Array): void } })?._handle;
    if (handle?.useUserBuffer) handle.useUserBuffer((feed as SocketFeed).nextBuffer());
    else feed?.onEnd(new Error("An uncaught exception interrupted the reading of the command's output."));
  }

  private stagingBuffer(): Buffer {
    this.staging ??= Buffer.allocUnsafeSlow(STAGING_BYTES);
    return this.staging;
  }

  /** Waking readers costs more than a read does, so bulk output is passed on when the target is full, or it stops. */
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

  /** @param done The system will write no more to the target. */
  private passOn(done: boolean): void {
    const { target, taken, filled } = this;
    if (!target || taken === filled) return;
    const chunk = target.subarray(taken, filled);
    // A chunk that is kept also keeps all the memory under it.
    const mustCopy = this.stable && (!done || 2 * chunk.length < target.length);
    this.backlog.add(mustCopy ? Buffer.from(chunk) : chunk);
    this.taken = filled;
  }

  private readonly onEnd = (error?: Error): void => {
    this.passOn(true);
    if (error) this.backlog.fail(error);
    else this.backlog.end();
    this.cancel();
    this.ready();
  };
}
