import type { ChildProcess } from 'node:child_process';
import { abortSignal, checkOptions } from '../../checks.js';
import { closedError } from '../../errors.js';
import { EXCERPT_CHECKS } from '../../text/excerpt.js';
import { linePattern, WAIT_CHECKS, type WaitForOptions } from '../../text/lines/line-search.js';
import { LINE_CHECKS } from '../../text/lines/lines.js';
import { onAbort } from '../../threads/abort.js';
import type { AsyncOptions } from '../../threads/call-queue.js';
import { hasExited } from '../child.js';
import type { Exit } from '../exit-status.js';
import type { Supervisor } from '../supervisor.js';
import { findLine, type RunLine, type RunLineOptions, readLines } from './lines.js';
import { type LogCatcher, openCursors, type RunOutput } from './log-cursor.js';
import { type RunResult, type RunResultOptions, readOutputText } from './result.js';
import { OPEN_TRANSCRIPT, type RunTimes, Transcript } from './transcript.js';

/**
 * A cursor on `output` is for data: it is strict, and a failure is an error. `waitFor`, `lines` and `result` are for
 * logs: they see both outputs, and turn bad bytes into U+FFFD. Each works at any time, for any number of callers.
 */
export interface Running<Output, Stderr, Process = ChildProcess> extends Disposable, AsyncDisposable {
  /** The command's stdout. It fails, after the last byte, if the command does. */
  readonly output: Output;
  /** With `stderr: 'separate'`, a catcher that ends as `output` does. */
  readonly stderr: Stderr;
  /** For its `pid`, `stdin` and `kill()`. Its stdout and stderr are taken. */
  readonly child: Process;
  /** It never rejects. Output may still be on its way when it resolves. */
  readonly exited: Promise<Exit>;

  /**
   * The first match in a line of either output, whatever its colours. Every call starts at the oldest stored line;
   * a cursor's `waitFor` goes on from its last match. If the run ends first, it rejects with the run's failure, or
   * with `ERR_UNEXPECTED_END`.
   *
   * @example
   * const [, port] = await run.waitFor(/localhost:(\d+)/, { signal: AbortSignal.timeout(30_000) });
   */
  waitFor(pattern: string | RegExp, options?: WaitForOptions & AsyncOptions): Promise<RegExpExecArray>;

  /**
   * Each line of both outputs, in the order in which they arrived. It ends plainly even if the command fails.
   *
   * @example
   * for await (const { text, stream } of run.lines()) process[stream].write(`[build] ${text}\n`);
   */
  lines(options?: RunLineOptions): AsyncIterableIterator<RunLine>;

  /**
   * Waits for the end, and gives the exit and both texts. It does not reject if the command fails: see `failure`.
   *
   * @example
   * const { exitCode, stdout, stderr } = await run.result({ head: 1024, tail: 4096 });
   */
  result(options?: RunResultOptions): Promise<RunResult>;

  /**
   * Sends `killSignal`, and SIGKILL after `killGrace`, and goes on storing the output. It resolves once the command
   * is gone, and with `killTree` its descendants. A run that it cuts off fails, even with exit code 0.
   */
  stop(): Promise<Exit>;

  /** Stops the command without waiting for it, and closes the catchers. To keep the output, use `stop()`. */
  close(): void;
  /** `close()` */
  [Symbol.dispose](): void;
  /** `stop()`, and then `close()`. */
  [Symbol.asyncDispose](): Promise<void>;
}

const { fatal: _, ...LENIENT_LINE_CHECKS } = LINE_CHECKS;
const CHECKS = {
  waitFor: { ...WAIT_CHECKS, signal: abortSignal },
  lines: { ...LENIENT_LINE_CHECKS, signal: abortSignal },
  result: { ...EXCERPT_CHECKS, signal: abortSignal },
};

/**
 * Its members are closures, so that they can be passed on by themselves, as in `finally(run.close)`.
 * @param outputs stdout, and stderr unless that is merged or inherited.
 */
export function createRun(
  child: ChildProcess,
  supervisor: Supervisor,
  outputs: readonly RunOutput[],
  showsStderr: boolean,
): Running<LogCatcher, LogCatcher | undefined> {
  const times: RunTimes = { startedAt: Date.now(), exitedAt: undefined };
  // A listener that stayed would keep the catchers alive for as long as the child object is.
  const exited = new Promise<Exit>((resolve) =>
    child.once('exit', (exitCode, signal) => {
      times.exitedAt = Date.now();
      resolve({ exitCode, signal });
    }),
  );
  const openTranscript = (signal?: AbortSignal): Transcript => new Transcript(outputs, times, signal);
  const stop = (): Promise<Exit> => supervisor.stop().then(() => exited);
  const close = (): void => {
    for (const output of outputs) {
      output.optional = false;
      output.catcher.close();
    }
    supervisor.cancel(closedError('catcher'));
  };
  const run: Running<LogCatcher, LogCatcher | undefined> = {
    output: outputs[0].catcher,
    stderr: showsStderr ? outputs[1].catcher : undefined,
    child,
    exited,
    async waitFor(pattern, options) {
      const regExp = linePattern(pattern, 'pattern');
      const checked = checkOptions(options, CHECKS.waitFor);
      return findLine(openTranscript(checked.signal), outputs, regExp, checked);
    },
    lines(options) {
      const checked = checkOptions(options, CHECKS.lines);
      return readLines(openTranscript(checked.signal), outputs, checked);
    },
    result: (options) => readResult(child, supervisor, outputs, options),
    stop,
    close,
    [Symbol.dispose]: close,
    [Symbol.asyncDispose]: () => stop().then(close, (error) => Promise.reject(error).finally(close)),
  };
  return Object.assign(run, { [OPEN_TRANSCRIPT]: openTranscript });
}

async function readResult(
  child: ChildProcess,
  supervisor: Supervisor,
  outputs: readonly RunOutput[],
  options: unknown,
): Promise<RunResult> {
  const { signal, ...checked } = checkOptions(options, CHECKS.result);
  const cursors = openCursors(outputs, signal);
  let stopListening: (() => void) | undefined;
  try {
    const [stdout, stderr = ''] = await Promise.all(cursors.map((cursor) => readOutputText(cursor, checked)));
    const [outputFailure, stderrFailure] = outputs.map(({ catcher }) => catcher.failure);
    // An output that was aborted ends before the command does.
    await new Promise<void>((resolve, reject) => {
      signal?.throwIfAborted();
      stopListening = signal && onAbort(signal, () => reject(signal.reason));
      supervisor.until(() => hasExited(child) || supervisor.gaveUp !== undefined).then(resolve);
    });
    const failure = outputFailure ?? (cursors[1]?.wasClosed ? undefined : stderrFailure);
    return { exitCode: child.exitCode, signal: child.signalCode, failure, stdout, stderr };
  } finally {
    stopListening?.();
    for (const cursor of cursors) cursor.close();
  }
}
