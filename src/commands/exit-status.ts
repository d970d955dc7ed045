import { CatcherError, isError } from '../errors.js';
import { setImmediate } from '../threads/clock.js';
import { isFromLibrary, promiseOf } from './adopt/libraries.js';
import { type Child, hasExited, neverStarted } from './child.js';
import type { ExitCodes } from './options.js';

/** How a command ended. */
export interface Exit {
  /** `null` if a signal ended the command. */
  exitCode: number | null;
  /** The signal that ended it, or else `null`. */
  signal: NodeJS.Signals | null;
}

/** The flags of execa's result that mean it stopped the run. */
const STOPPED_BY = ['timedOut', 'isCanceled', 'isMaxBuffer'];
/** The most characters of a command line, or of its stderr, in a message. */
const MAX_QUOTED = 200;

/** Learns how a child's run ended, and judges whether its output is complete. */
export class ExitStatus {
  /** A library started the child, and its promise has not settled. */
  awaitsLibrary = false;
  private startIsOver = false;
  private startError: Error | undefined;
  /** Why the run was stopped early. A child that handles the signal may still exit with 0. */
  private cutOff: { cause?: Error; timeout?: number | undefined } | undefined;

  /** @param name Given for a command that this library has started. */
  constructor(
    private readonly child: Child,
    private readonly exitCodes: ExitCodes,
    onChange: () => void,
    private readonly name?: string,
  ) {
    // This listener stays for good, so that a late error is not unhandled.
    child.on('error', (error) => {
      if (neverStarted(child)) this.startError ??= error;
      else if (error?.name === 'AbortError') this.cutOff = { cause: error };
    });
    if (neverStarted(child)) {
      // Its error comes within this turn, unless it came before. Bun and Deno set no exit code.
      setImmediate(() => {
        this.startIsOver = true;
        onChange();
      });
    }
    const promise = promiseOf(child);
    if (promise) this.askLibrary(promise, onChange);
    if (!name && child.spawnargs && child.pid && !isFromLibrary(child)) this.noticeTimeout();
  }

  get known(): boolean {
    return hasExited(this.child) || this.startIsOver;
  }

  get isClean(): boolean {
    const { child, exitCodes } = this;
    if (neverStarted(child) || this.cutOff || child.exitCode === null) return false;
    return exitCodes === 'any' || exitCodes.includes(child.exitCode);
  }

  /** How an error's message starts. */
  get subject(): string {
    const name = this.name ?? nameOf(this.child);
    if (!name) return 'The command';
    return `The command '${name.length > MAX_QUOTED ? `${name.slice(0, MAX_QUOTED)}…` : name}'`;
  }

  /** @param timeout The `timeout` that has run out, if that is why the run is being stopped. */
  noteStop(timeout: number | undefined): void {
    this.cutOff ??= { timeout };
  }

  failure(stderr: string | undefined): Error {
    const { child, cutOff, subject } = this;
    const { exitCode, signalCode: signal } = child;
    if (neverStarted(child)) {
      const message = `${subject} could not be started. Check its path.`;
      return this.startError ?? new CatcherError('ERR_SOURCE_FAILED', message);
    }
    const timedOut = cutOff?.timeout !== undefined;
    const exit = signal ? `was killed by ${signal}` : `exited with code ${exitCode}`;
    let stopped = cutOff && !(signal && cutOff.cause) ? 'was stopped early and ' : '';
    if (timedOut) stopped = `timed out after ${cutOff.timeout} ms and `;
    return new CatcherError(
      'ERR_SOURCE_FAILED',
      `${subject} ${stopped}${exit}, so its output may be incomplete.${quote(stderr)}`,
      {
        exitCode,
        signal,
        stderr,
        ...(timedOut && { timedOut }),
        ...(cutOff?.cause && { cause: cutOff.cause }),
      },
    );
  }

  private askLibrary(promise: PromiseLike<unknown>, onChange: () => void): void {
    this.awaitsLibrary = true;
    // With `reject: false` or `nothrow`, a run that failed resolves with its error.
    const settle = (rejected: boolean) => (result: unknown) => {
      this.awaitsLibrary = false;
      if (isError(result)) {
        const stopped = STOPPED_BY.some((flag) => Reflect.get(result, flag) === true);
        if (neverStarted(this.child)) this.startError ??= result;
        else if (stopped || (rejected && this.child.exitCode === 0)) this.cutOff ??= { cause: result };
      }
      onChange();
    };
    promise.then(settle(false), settle(true));
  }

  /**
   * Node emits nothing when the `timeout` of its `spawn` runs out. All that shows is who calls `kill`. A program's
   * own `kill`, with whatever signal, is a request that the child may answer with exit code 0.
   */
  private noticeTimeout(): void {
    const apply = (kill: Child['kill'], child: Child, args: unknown[]): unknown => {
      // With no argument, it is the program disposing of the child.
      if (args.length > 0 && !hasExited(this.child) && isCalledByNode(apply)) {
        const message = 'The command was killed by the timeout that it was spawned with.';
        this.cutOff ??= { cause: new CatcherError('ERR_TIMEOUT', message) };
      }
      return Reflect.apply(kill, child, args);
    };
    this.child.kill = new Proxy(this.child.kill, { apply });
  }
}

/** The last line of stderr, unless that is only the version that Node prints after an uncaught error. */
function quote(stderr = ''): string {
  const lines = stderr.trimEnd().split(/\r?\n/);
  const last = lines[lines.length - 1];
  const thrown = /^Node\.js v\d/.test(last) && lines.findLast((line) => /^\w*Error\b/.test(line));
  if (thrown) return ` It threw ${thrown.slice(0, MAX_QUOTED)}`;
  return last && ` Its stderr ends: ${last.slice(-MAX_QUOTED)}`;
}

/** Whether node:child_process called `callee`: itself, or from its timer through somebody's wrapper. */
function isCalledByNode(callee: (...args: never[]) => unknown): boolean {
  const { stackTraceLimit, prepareStackTrace } = Error;
  const trace = { stack: '' };
  // The program may have turned stacks off, or changed their form. `Reflect.set` does not throw if `Error` is frozen.
  Reflect.set(Error, 'stackTraceLimit', 8);
  Reflect.set(Error, 'prepareStackTrace', (_: Error, frames: unknown[]) => frames.join('\n'));
  Error.captureStackTrace(trace, callee);
  // Bun shows the proxy as a frame with no line number.
  const frames = `${trace.stack}`.split('\n').filter((frame) => /:\d/.test(frame));
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  const inModule = /(node:|deno_node\/)(internal\/)?child_process/;
  return frames.some((frame, depth) => inModule.test(frame) && (depth === 0 || frame.includes('_onTimeout')));
}

/** With `shell`, Node's `spawnfile` is the shell, and the command is its last argument. */
function nameOf({ spawnfile = '', spawnargs = [] }: Child): string {
  const flags = spawnargs.slice(1, -1).join(' ');
  const script = spawnargs[spawnargs.length - 1];
  if (flags === '/d /s /c') return script.replace(/^"(.*)"$/s, '$1');
  return flags === '-c' && /sh(\.exe)?$/.test(spawnfile) ? script : spawnfile;
}
