import { CatcherError, isError } from '../errors.js';
import { setImmediate } from '../threads/clock.js';
import { isFromLibrary, promiseOf } from './adopt/libraries.js';
import { type Child, hasExited, neverStarted } from './child.js';
import type { ExitCodes } from './options.js';

export interface Exit {
  /** `null` if a signal ended the command. */
  exitCode: number | null;
  signal: NodeJS.Signals | null;
}

/** How long a cancelled child has between SIGTERM and SIGKILL. */
export const KILL_GRACE_MS = 2000;

/** The flags of execa's result that mean it stopped the run. */
const STOPPED_BY = ['timedOut', 'isCanceled', 'isMaxBuffer'];
/** The default, SIGINT, SIGQUIT and SIGTERM, as Node passes them to `kill`. */
const STOP_SIGNALS: unknown[] = [undefined, 2, 3, 15];

/** Learns how a child's run ended, and judges whether its output is complete. */
export class ExitStatus {
  /** A library started the child, and its promise has not settled. */
  awaitsLibrary = false;
  private startIsOver = false;
  private startError: Error | undefined;
  /** Why the run was stopped early. A child that handles the signal may still exit with 0. */
  private cutOff: Error | undefined;

  constructor(
    private readonly child: Child,
    private readonly exitCodes: ExitCodes,
    onChange: () => void,
  ) {
    // This listener stays for good, so that a late error is not unhandled.
    child.on('error', (error) => {
      if (neverStarted(child)) this.startError ??= error;
      else if (error?.name === 'AbortError') this.cutOff = error;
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
    if (child.spawnfile && child.pid && !isFromLibrary(child)) this.noticeTimeout();
  }

  get known(): boolean {
    return hasExited(this.child) || this.startIsOver;
  }

  get isClean(): boolean {
    const { child, exitCodes } = this;
    if (neverStarted(child) || this.cutOff || child.exitCode === null) return false;
    return exitCodes === 'any' || exitCodes.includes(child.exitCode);
  }

  failure(stderr: string | undefined): Error {
    const { child, cutOff } = this;
    const { exitCode, signalCode: signal, spawnfile } = child;
    const command = spawnfile ? `The command '${spawnfile}'` : 'The command';
    if (neverStarted(child)) {
      const message = `${command} could not be started. Check its path.`;
      return this.startError ?? new CatcherError('ERR_SOURCE_FAILED', message);
    }
    const exit = `${cutOff ? 'was stopped early and ' : ''}exited with code ${exitCode}`;
    const lastLine = stderr?.trimEnd().slice(-200).split('\n').pop();
    const hint = lastLine ? ` Its stderr ends: ${lastLine}` : '';
    return new CatcherError(
      'ERR_SOURCE_FAILED',
      `${command} ${signal ? `was killed by ${signal}` : exit}, so its output may be incomplete.${hint}`,
      { exitCode, signal, stderr, ...(cutOff && { cause: cutOff }) },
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
        else if (stopped || (rejected && this.child.exitCode === 0)) this.cutOff ??= result;
      }
      onChange();
    };
    promise.then(settle(false), settle(true));
  }

  /**
   * Node emits nothing when the `timeout` of `spawn` runs out. All that shows is its call of `kill`, with a number
   * or `undefined`. A program's own `kill()` or `kill('SIGHUP')` is a request that the child may answer with 0.
   */
  private noticeTimeout(): void {
    this.child.kill = new Proxy(this.child.kill, {
      apply: (kill, child: Child, args: unknown[]) => {
        if (args.length > 0 && STOP_SIGNALS.includes(args[0]) && !hasExited(child)) {
          this.cutOff ??= new CatcherError(
            'ERR_TIMEOUT',
            'The command was killed, as by the timeout of spawn().',
          );
        }
        return Reflect.apply(kill, child, args);
      },
    });
  }
}
