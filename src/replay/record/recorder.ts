import type { Readable } from 'node:stream';
import { asChild } from '../../commands/adopt/libraries.js';
import { type Child, neverStarted } from '../../commands/child.js';
import { afterPolling } from '../../commands/output/pipe.js';
import { CatcherError, toFailure } from '../../errors.js';
import type { FeedHost } from '../../sources/feed.js';
import { ignore, isThenable } from '../../sources/foreign.js';
import { Pump, type PumpSink } from '../../sources/pump.js';
import { prepareSource } from '../../sources/source.js';
import { TimeSlice } from '../../sources/time-slice.js';
import { onAbort } from '../../threads/abort.js';
import { clearTimeout, now } from '../../threads/clock.js';
import {
  ContentsBuilder,
  type OutputName,
  type RecordedContents,
  type RecordedEnding,
  type ResponseHead,
} from '../contents.js';
import { SHORTEST_LINE, tooLargeAsFile } from '../file/format.js';
import { contentEncodingOf, headOf } from '../head.js';
import { storeError } from '../stored-error.js';
import { asMistake } from './mistakes.js';
import { MAX_BYTES, type RecordOptions, tooMuchToRecord } from './options.js';
import { redact } from './redact.js';
import { Secrets } from './secrets.js';

const FILL_SIZE = 64 * 1024;
/** How long stderr is waited for after the exit, as a descendant may have inherited it. */
const STDERR_GRACE_MS = 100;

/**
 * Reads what `open` gives to its end.
 *
 * @param file Where it will be saved. Then `maxBytes` bounds the file, and a promise that rejects or a command that
 * cannot start is thrown and not recorded.
 */
export async function record(
  open: () => unknown,
  options: RecordOptions,
  file?: string,
): Promise<RecordedContents> {
  const secrets = new Secrets(options.redact);
  secrets.checkAllSet();
  const recorder = new Recorder(options, secrets, file);
  const contents = await recorder.read(open());
  if (secrets.isEmpty) return contents;
  return redact(contents, secrets, recorder.contentEncoding, options.maxBytes ?? MAX_BYTES);
}

class Recorder implements FeedHost, PumpSink {
  contentEncoding: string | undefined;

  private readonly builder = new ContentsBuilder();
  private readonly slice = new TimeSlice(() => this.ready());
  private readonly pump = new Pump(this, this.slice);
  private readonly started = now();
  private state: 'opening' | 'reading' | 'over' = 'opening';
  private size = 0;
  private head: ResponseHead | undefined;
  private child: Child | undefined;
  private fillSpace: Uint8Array | undefined;
  private stopListening = ignore;
  /** Why the recording was given up. */
  private refusal: Error | undefined;
  private resolve: (contents: RecordedContents) => void = ignore;
  private reject: (reason: unknown) => void = ignore;

  constructor(
    private readonly options: RecordOptions,
    private readonly secrets: Secrets,
    private readonly file: string | undefined,
  ) {}

  read(source: unknown): Promise<RecordedContents> {
    return new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
      const { signal } = this.options;
      if (signal?.aborted) this.giveUp(signal.reason);
      else if (signal) this.stopListening = onAbort(signal, () => this.giveUp(signal.reason));
      this.open(source);
    });
  }

  space(): Uint8Array {
    this.fillSpace ??= Buffer.alloc(FILL_SIZE);
    return this.fillSpace;
  }

  ready(): void {
    if (this.state !== 'reading') return;
    this.pump.run();
    if (this.pump.finished && this.state === 'reading') this.finish(this.pump.finished.failure);
  }

  /** A chunk that was pulled and then held during a rest would be recorded behind later stderr. */
  wantsMore(): boolean {
    return !this.slice.resting;
  }

  put(chunk: Uint8Array): number {
    this.add('stdout', chunk);
    return chunk.length;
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
          (error) => (this.file ? this.giveUp(error) : this.finish(toFailure(error))),
        );
        return;
      }
      const { drainTimeout, headers = [] } = this.options;
      this.pump.feed = prepareSource(source, { drainTimeout, exitCodes: child && 'any' }).open(this);
      // The source came after the signal had aborted, and has to be cancelled all the same.
      if (this.refusal) throw this.refusal;
      this.head = headOf(source, headers);
      this.contentEncoding = this.head && contentEncodingOf(source);
      this.child = child;
      child?.stderr?.on('data', this.onStderr);
      this.state = 'reading';
    } catch (error) {
      this.giveUp(error);
    }
    this.ready();
  }

  private readonly onStderr = (chunk: Buffer | string): void => {
    const encoding = this.child?.stderr?.readableEncoding ?? undefined;
    this.add('stderr', typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk);
  };

  private add(output: OutputName, chunk: Uint8Array, time = this.time): void {
    const { file, options } = this;
    const { maxBytes = MAX_BYTES } = options;
    this.size += chunk.length + (file && chunk.length > 0 ? SHORTEST_LINE : 0);
    if (this.size <= maxBytes) this.builder.add(output, chunk, time);
    else this.giveUp(file ? tooLargeAsFile(file, maxBytes) : tooMuchToRecord(maxBytes));
  }

  private async finish(failure: Error | undefined): Promise<void> {
    const { child } = this;
    this.state = 'over';
    try {
      const mistake = failure && asMistake(failure);
      if (mistake) throw mistake;
      if (this.file && child && neverStarted(child)) throw failure;
      let { time } = this;
      if (child?.stderr?.readable) {
        const { size } = this;
        await endOf(child.stderr);
        if (this.size > size) time = this.time;
      }
      // The output of a command that failed comes with the end of its stderr, in the error.
      const exit = child ?? commandFailure(failure);
      if (exit instanceof CatcherError) this.add('stderr', Buffer.from(exit.stderr ?? ''), time);
      this.detach();
      this.resolve(this.builder.finish(this.endingOf(failure, exit), time, this.head));
    } catch (error) {
      this.giveUp(error);
    }
  }

  private endingOf(failure: Error | undefined, exit: Child | CatcherError | undefined): RecordedEnding {
    const signal = exit instanceof CatcherError ? exit.signal : exit?.signalCode;
    if (signal) return { kind: 'signal', signal };
    if (exit && (!failure || exit === failure)) return { kind: 'exit', code: exit.exitCode ?? 0 };
    if (!failure) return { kind: 'end' };
    return { kind: 'error', error: storeError(failure, this.child?.spawnfile, this.secrets.hideInText) };
  }

  private giveUp(reason: unknown): void {
    this.state = 'over';
    this.refusal = toFailure(reason);
    this.detach();
    this.pump.cancel(this.refusal);
    this.reject(reason);
  }

  private detach(): void {
    this.stopListening();
    this.child?.stderr?.off('data', this.onStderr);
  }
}

/** A command that was cut off and still exited with 0 stays an error, or its playback would look complete. */
function commandFailure(failure: Error | undefined): CatcherError | undefined {
  return failure instanceof CatcherError && (failure.exitCode || failure.signal) ? failure : undefined;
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
