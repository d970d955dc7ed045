import { EventEmitter } from 'node:events';
import { defer, setImmediate } from '../../threads/clock.js';
import { Backlog } from '../backlog.js';
import type { Feed } from '../feed.js';
import { hasMethod, own, quietly } from '../foreign.js';
import { undecoded } from './node-stream.js';
import { pastResult, StreamEnd, type StreamFields, type StreamResult } from './stream-end.js';

/** The stream of any library: readable-stream 2, streamx, Minipass, or one from before `read()` existed. */
export interface Pipeable extends EventEmitter, StreamFields {
  pipe(destination: unknown, options: { end: false }): unknown;
  destroy?(): void;
  close?(): void;
  abort?(): void;
}

export function isPipeable(value: unknown): value is Pipeable {
  if (!hasMethod(value, 'pipe') || !hasMethod(value, 'on')) return false;
  // What can only be written to has a `pipe` too.
  const { _readableState, _writableState, readable } = value as Pipeable;
  return (
    Boolean(_readableState) || (!_writableState && (readable !== undefined || !hasMethod(value, 'write')))
  );
}

/** Reads a stream by being the destination of its `pipe`, which is all that such streams have in common. */
export class PipedStreamFeed implements Feed {
  readonly stable = true;

  private readonly backlog: Backlog;
  private readonly end: StreamEnd;
  private destination: EventEmitter | undefined;
  private waiting = false;
  private full = false;

  constructor(
    private readonly stream: Pipeable,
    private readonly ready: () => void,
    chunkName?: string,
  ) {
    own(stream);
    this.backlog = new Backlog(chunkName);
    // A readable-stream 2 that is destroyed with an error emits 'end' first.
    this.end = new StreamEnd(stream, (result) =>
      result === 'end' ? setImmediate(() => this.finish(result)) : this.finish(result),
    );
    stream.on('error', (error) => this.finish({ error }));
    const past = pastResult(stream);
    if (past) this.finish(past);
    // Most of these streams emit whether or not anything listens, so piping later would lose data.
    else if (stream._readableState?.flowing !== null) this.connect();
  }

  pull(): Uint8Array | null | undefined {
    const { backlog } = this;
    this.waiting = false;
    if (backlog.empty) this.ask();
    const chunk = backlog.take();
    this.waiting = chunk === undefined;
    return chunk;
  }

  cancel(reason: Error): void {
    this.backlog.discard(reason);
    this.destroy();
  }

  private ask(): void {
    if (!this.destination) {
      this.connect();
    } else if (this.full) {
      this.full = false;
      this.guard(() => this.destination?.emit('drain'));
    }
  }

  private connect(): void {
    const write = (chunk: unknown): boolean => this.write(chunk);
    this.destination = Object.assign(new EventEmitter(), { writable: true, write, end() {}, destroy() {} });
    this.guard(() => this.stream.pipe(this.destination, { end: false }));
  }

  private write(chunk: unknown): boolean {
    if (this.backlog.add(undecoded(chunk, this.stream))) this.destroy();
    this.full = true;
    // Deferred, because a 'drain' that comes before this write has returned `false` would be missed.
    if (this.waiting) defer(this.ready);
    this.waiting = false;
    return false;
  }

  private finish(result: StreamResult): void {
    if (this.backlog.finished) return;
    if (result === 'end') {
      this.backlog.end();
      this.end.stop();
    } else {
      this.backlog.fail(result.error);
      this.destroy();
    }
    if (this.waiting) this.ready();
  }

  private guard(call: () => void): void {
    try {
      call();
    } catch (error) {
      this.finish({ error });
    }
  }

  private destroy(): void {
    const { stream } = this;
    this.end.stop();
    const stop =
      hasMethod(stream, 'setHeader') && stream.abort ? stream.abort : (stream.destroy ?? stream.close);
    if (!stream.destroyed) quietly(() => stop?.call(stream));
  }
}
