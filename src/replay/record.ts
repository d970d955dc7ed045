import type { Readable } from 'node:stream';
import { abortSignal, integerOrInfinity, kind, milliseconds } from '../checks.js';
import { asChild } from '../commands/adopt/libraries.js';
import { type Child, neverStarted } from '../commands/child.js';
import { afterPolling } from '../commands/output/pipe.js';
import { CatcherError, toFailure } from '../errors.js';
import type { Feed, FeedHost } from '../sources/feed.js';
import { ignore, isThenable } from '../sources/foreign.js';
import { prepareSource } from '../sources/source.js';
import { onAbort } from '../threads/abort.js';
import { clearTimeout, now } from '../threads/clock.js';
import {
  ContentsBuilder,
  type RecordedContents,
  type RecordedEnding,
  type ResponseHead,
} from './contents.js';
import { headOf } from './head.js';
import { storeError } from './stored-error.js';

export interface RecordOptions {
  /** The most bytes to take, a child's stderr included. More is an `ERR_FULL`. Default: 64 MiB. */
  maxBytes?: number | undefined;
  /** The names of a response's headers to keep, besides `content-type`. */
  headers?: readonly string[] | undefined;
  /** Once a child has exited, the ms to wait for a descendant that still holds its stdout. Default: no limit. */
  drainTimeout?: number | undefined;
  /** Aborting cancels the source, and rejects. */
  signal?: AbortSignal | undefined;
}

export const MAX_BYTES: number = 64 * 2 ** 20;
const FILL_SIZE = 64 * 1024;
/** How long stderr is waited for after the exit, as a descendant may have inherited it. */
const STDERR_GRACE_MS = 100;

export const RECORD_CHECKS = {
  maxBytes: integerOrInfinity(1),
  headers: kind<readonly string[]>(
    "an array of headers' names",
    (value) => Array.isArray(value) && value.every((name) => typeof name === 'string'),
  ),
  drainTimeout: milliseconds,
  signal: abortSignal,
};

/**
 * Reads a source to its end.
 *
 * @param mustOpen A promise that rejects, or a command that cannot start, is thrown and not recorded.
 */
export function record(
  source: unknown,
  options: RecordOptions,
  mustOpen: boolean,
): Promise<RecordedContents> {
  return new Promise((resolve, reject) => new Recorder(options, mustOpen, resolve, reject).start(source));
}

class Recorder implements FeedHost {
  private readonly builder = new ContentsBuilder();
  private readonly started = now();
  private size = 0;
  private head: ResponseHead | undefined;
  private child: Child | undefined;
  /** Set while the source is being read. */
  private feed: Feed | undefined;
  private pulling = false;
  private fillSpace: Uint8Array | undefined;
  private stopListening = ignore;
  /** Why the recording was given up. */
  private refusal: Error | undefined;

  constructor(
    private readonly options: RecordOptions,
    private readonly mustOpen: boolean,
    private readonly resolve: (contents: RecordedContents) => void,
    private readonly reject: (error: unknown) => void,
  ) {}

  start(source: unknown): void {
    const { signal } = this.options;
    if (signal?.aborted) this.giveUp(signal.reason);
    else if (signal) this.stopListening = onAbort(signal, () => this.giveUp(signal.reason));
    this.open(source);
  }

  space(): Uint8Array {
    this.fillSpace ??= Buffer.alloc(FILL_SIZE);
    return this.fillSpace;
  }

  ready(): void {
    if (this.pulling) return;
    this.pulling = true;
    try {
      while (this.feed) {
        const chunk = this.feed.pull();
        if (chunk === undefined) return;
        if (chunk === null) this.finish();
        else if (this.admit(chunk)) this.builder.add(chunk, this.time);
      }
    } catch (error) {
      this.finish(toFailure(error));
    } finally {
      this.pulling = false;
    }
  }

  private get time(): number {
    return Math.round(now() - this.started);
  }

  /** A promise is awaited here, and not left to its feed, to see whether it brings a response or a child. */
  private open(source: unknown): void {
    try {
      const child = asChild(source);
      if (!child && isThenable(source)) {
        Promise.resolve(source).then(
          (late) => this.open(late),
          (error) => (this.mustOpen ? this.giveUp(error) : this.finish(toFailure(error))),
        );
        return;
      }
      const { drainTimeout, headers = [] } = this.options;
      const prepared = prepareSource(source, { drainTimeout, exitCodes: child && 'any' });
      this.head = headOf(source, headers);
      this.child = child;
      this.feed = prepared.open(this);
      child?.stderr?.on('data', this.onStderr);
    } catch (error) {
      this.giveUp(error);
    }
    if (this.refusal) this.giveUp(this.refusal);
    else this.ready();
  }

  private readonly onStderr = (chunk: Buffer | string): void => {
    const encoding = this.child?.stderr?.readableEncoding ?? undefined;
    const bytes = typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk;
    if (this.admit(bytes)) this.builder.addStderr(bytes, this.time);
  };

  private admit(chunk: Uint8Array): boolean {
    const { maxBytes: limit = MAX_BYTES } = this.options;
    this.size += chunk.length;
    if (this.size <= limit) return true;
    const message = `The source has more than maxBytes (${limit}) to record. Raise maxBytes, or end it sooner.`;
    this.giveUp(new CatcherError('ERR_FULL', message, { limit }));
    return false;
  }

  private async finish(failure?: Error): Promise<void> {
    const { child } = this;
    this.feed = undefined;
    if (this.mustOpen && child && neverStarted(child)) return this.giveUp(failure);
    let { time } = this;
    if (child?.stderr?.readable) {
      const { size } = this;
      await endOf(child.stderr);
      if (this.size > size) time = this.time;
    }
    this.detach();
    this.resolve(this.builder.finish(endingOf(failure, child), time, this.head));
  }

  private giveUp(reason: unknown): void {
    const { feed } = this;
    this.feed = undefined;
    this.refusal = toFailure(reason);
    this.detach();
    feed?.cancel(this.refusal);
    this.reject(reason);
  }

  private detach(): void {
    this.stopListening();
    this.child?.stderr?.off('data', this.onStderr);
  }
}

function endingOf(failure: Error | undefined, child: Child | undefined): RecordedEnding {
  if (child?.signalCode) return { kind: 'signal', signal: child.signalCode };
  if (failure) return { kind: 'error', error: storeError(failure, child?.spawnfile) };
  return child ? { kind: 'exit', code: child.exitCode ?? 0 } : { kind: 'end' };
}

function endOf(stderr: Readable): Promise<void> {
  return new Promise((resolve) => {
    const timer = afterPolling(STDERR_GRACE_MS, resolve);
    stderr.once('close', () => {
      clearTimeout(timer);
      resolve();
    });
  });
}
