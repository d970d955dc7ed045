import type { Readable } from 'node:stream';
import { asChild } from '../../commands/adopt/libraries.js';
import { type Child, neverStarted } from '../../commands/child.js';
import type { Exit } from '../../commands/exit-status.js';
import { afterPolling } from '../../commands/output/pipe.js';
import { type Transcript, transcriptOf } from '../../commands/run/transcript.js';
import { CatcherError, isError, toFailure } from '../../errors.js';
import type { FeedHost } from '../../sources/feed.js';
import { ignore, isThenable } from '../../sources/foreign.js';
import { Pump, type PumpSink } from '../../sources/pump.js';
import { preparePromisedSource, prepareSource } from '../../sources/source.js';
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
import { type RecordableRun, readRun } from './run.js';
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
  private leaveRun = ignore;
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

  /** A promise is awaited here, and not left to its feed, to see whether it brings a response, a child or a run. */
  private open(source: unknown, wasPromised = false): void {
    try {
      const transcript = transcriptOf(source);
      if (transcript) {
        this.recordRun(source as RecordableRun, transcript, wasPromised).catch((error) => this.giveUp(error));
        return;
      }
      const child = asChild(source);
      if (!child && isThenable(source)) {
        Promise.resolve(source).then(
          (late) => this.open(late, true),
          (error) => (this.file ? this.giveUp(error) : this.finish(toFailure(error))),
        );
        return;
      }
      const { drainTimeout, headers = [] } = this.options;
      const prepare = wasPromised ? preparePromisedSource : prepareSource;
      this.pump.feed = prepare(source, { drainTimeout, exitCodes: child && 'any' }).open(this);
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

  /** @param isOurs The run came by a promise, so the caller may have no way to stop it. */
  private async recordRun(run: RecordableRun, transcript: Transcript, isOurs: boolean): Promise<void> {
    this.leaveRun = () => {
      transcript.close();
      if (isOurs) run.close();
    };
    if (this.refusal) throw this.refusal;
    if (this.options.drainTimeout !== undefined) {
      throw new TypeError('drainTimeout has no effect on a run that has started. Pass it to Catcher.spawn.');
    }
    const time = await readRun(transcript, (output, chunk, time) => this.add(output, chunk, time));
    if (this.refusal) return;
    const { failure } = run.output;
    const mistake = failure && asMistake(failure);
    if (mistake) throw mistake;
    const exit = failure ? exitIn(failure) : await run.exited;
    this.complete(exit ?? failure, time, run.child);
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
      if (child) {
        const { exitCode, signalCode: signal } = child;
        this.complete(signal || !failure ? { exitCode, signal } : failure, time, child);
        return;
      }
      // The catcher of a command that failed has the exit, and the end of stderr, in its failure.
      const exit = failure && exitIn(failure);
      if (exit) this.add('stderr', Buffer.from((failure as CatcherError).stderr ?? ''), time);
      this.complete(exit ?? failure, time);
    } catch (error) {
      this.giveUp(error);
    }
  }

  private complete(end: Exit | Error | undefined, time: number, child?: { spawnfile?: string }): void {
    let ending: RecordedEnding;
    if (!end) ending = { kind: 'end' };
    else if (isError(end))
      ending = { kind: 'error', error: storeError(end, child?.spawnfile, this.secrets.hideInText) };
    else
      ending = end.signal
        ? { kind: 'signal', signal: end.signal }
        : { kind: 'exit', code: end.exitCode ?? 0 };
    this.detach();
    this.resolve(this.builder.finish(ending, time, this.head));
  }

  private giveUp(reason: unknown): void {
    this.state = 'over';
    this.refusal = toFailure(reason);
    this.detach();
    this.pump.cancel(this.refusal);
    this.leaveRun();
    this.reject(reason);
  }

  private detach(): void {
    this.stopListening();
    this.child?.stderr?.off('data', this.onStderr);
  }
}

/** A command that was cut off and still exited with 0 stays an error, or its playback would look complete. */
function exitIn(failure: Error): Exit | undefined {
  if (!(failure instanceof CatcherError)) return undefined;
  const { exitCode = null, signal = null } = failure;
  return exitCode || signal ? { exitCode, signal } : undefined;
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
