import type { Readable } from 'node:stream';
import { CatcherError } from '../errors.js';
import type { FeedHost } from '../sources/feed.js';
import { ignore, own } from '../sources/foreign.js';
import { clearTimeout, setTimeout } from '../threads/clock.js';
import { keepAlive, letExit, MAX_DELAY } from '../threads/lifetime.js';
import { type Child, hasExited, neverStarted } from './child.js';
import { ExitStatus } from './exit-status.js';
import { type ChildOptions, type StopOptions, stopOptionsOf } from './options.js';
import { afterPolling, type OpenPipe, Pipe } from './output/pipe.js';
import { StderrTail } from './output/stderr.js';
import { GIVE_UP_MS, Stopper } from './stop/stopper.js';

/** How long a pipe is waited for after the exit, where a descendant that has inherited it must not hold things up. */
const PIPE_GRACE_MS = 100;

/** What only a command of `Catcher.spawn` has. */
export interface Supervision {
  /** What to call it in an error. */
  name: string;
  stderr: Readable | null;
  killTree: boolean;
  timeout: number | undefined;
}

/** Looks after one child for the catchers on its pipes: drains its stderr, waits for its exit, and stops it. */
export class Supervisor {
  readonly stderr: StderrTail | undefined;
  private readonly stopOptions: StopOptions;
  /** It could not be stopped, and may never exit. */
  gaveUp: Error | undefined;
  /** A stop then includes the child's descendants, which would take the closing of stdin for the end of the input. */
  inputIsUnfinished = false;

  private readonly status: ExitStatus;
  private readonly stopper: Stopper;
  /** The first is stdout. */
  private readonly pipes: Pipe[] = [];
  private readonly listeners = new Set<() => void>();
  private readonly drainTimeout: number;
  private drainTimer: NodeJS.Timeout | undefined;
  private stderrTimer: NodeJS.Timeout | undefined;
  private unrefTimer: NodeJS.Timeout | undefined;
  private closeTimer: NodeJS.Timeout | undefined;
  private timeoutTimer: NodeJS.Timeout | undefined;
  /** stderr has had its time, counted from when the child had exited and stdout had ended. */
  private stderrIsLate = false;
  private drainIsOver = false;
  /** The first one stands, and every catcher of the child gets it. */
  private failure: Error | undefined;
  private cancelled = false;
  private stopping: Promise<void> | undefined;

  constructor(
    private readonly child: Child,
    options: ChildOptions,
    command?: Supervision,
  ) {
    own(child);
    this.drainTimeout = options.drainTimeout ?? Infinity;
    this.stopOptions = stopOptionsOf(options);
    this.status = new ExitStatus(child, options.exitCodes ?? [0], this.notify, command?.name);
    const events = { onGone: this.onGone, onKill: this.closePipes, onGiveUp: this.onGiveUp };
    this.stopper = new Stopper(child, this.stopOptions, command?.killTree ?? false, events);
    if (neverStarted(child)) return;
    const { stderr } = command ?? child;
    if (stderr) this.stderr = new StderrTail(stderr, this.onStderrClose);
    child.on('exit', this.onExit);
    if (hasExited(child)) this.startTimers();
    const timeout = command?.timeout ?? Infinity;
    // A command that has finished in time is no timeout, even if this process was too busy to see that.
    if (timeout <= MAX_DELAY)
      this.timeoutTimer = afterPolling(timeout, () => this.stop(timeout).catch(ignore)).unref();
  }

  /** The child has exited, and with `killTree` so have its descendants. */
  get isGone(): boolean {
    return this.stopper.gone;
  }

  /** Nothing more is waited for from stderr, though a descendant may still hold it. */
  get stderrIsOver(): boolean {
    return !this.stderr?.open || this.stderrIsLate;
  }

  /** Nobody is left whose output could depend on the rest of the input. */
  get needsNoInput(): boolean {
    if (this.stopping || this.cancelled) return this.isGone;
    return hasExited(this.child) && this.pipes[0].finished;
  }

  /** `listener` is called whenever `outcome`, or one of the facts above, may have changed. */
  onChange(listener: () => void): void {
    this.listeners.add(listener);
  }

  openPipe(open: OpenPipe, host: FeedHost, ready: () => void): Pipe {
    const pipe = new Pipe(open, host, ready, this.notify);
    this.pipes.push(pipe);
    this.onChange(ready);
    return pipe;
  }

  /** How the run ended: `null` if cleanly, a failure, or `undefined` if that is not known yet. */
  outcome(): Error | null | undefined {
    const { status, stderr } = this;
    if (this.failure) return this.failure;
    if (status.awaitsLibrary ? !(this.drainIsOver && this.stderrIsLate) : !status.known) return undefined;
    if (status.isClean) return null;
    if (stderr?.open && !this.stderrIsLate) return undefined;
    this.failure = status.failure(stderr?.text());
    return this.failure;
  }

  /** Stops the child because its output is no longer wanted. The pipes stay open for its last words. */
  cancel(reason: Error): void {
    if (this.cancelled || neverStarted(this.child)) return;
    this.cancelled = true;
    this.failure ??= reason;
    clearTimeout(this.timeoutTimer);
    this.signal();
    this.notify();
  }

  /** Like `stop`, but the output ends with `reason`. It does nothing to a run that is already over. */
  async failInput(reason: Error): Promise<void> {
    if (hasExited(this.child) && (await this.emptiesToTheEnd())) return;
    this.failure ??= reason;
    this.stop().catch(ignore);
  }

  /**
   * Stops the child, and keeps its output. Resolves once it is gone, and its pipes have been emptied.
   * @param timeout The `timeout` that has run out, if that is the reason.
   */
  stop(timeout?: number): Promise<void> {
    this.stopping ??= this.stopAndDrain(timeout);
    return this.stopping;
  }

  private async stopAndDrain(timeout: number | undefined): Promise<void> {
    keepAlive();
    try {
      if (!hasExited(this.child) || !(await this.emptiesToTheEnd())) this.status.noteStop(timeout);
      for (const pipe of this.pipes) pipe.readAhead();
      this.signal();
      await this.until(() => this.gaveUp !== undefined || (this.isOver && this.stderrIsOver));
      // A catcher that is resting between two time slices gets to store the last bytes.
      await new Promise<void>((resolve) => afterPolling(1, resolve));
    } finally {
      letExit();
    }
    if (!this.isGone) throw this.gaveUp;
  }

  until(condition: () => boolean): Promise<void> {
    return new Promise((resolve) => {
      const check = (): void => {
        if (!condition()) return;
        this.listeners.delete(check);
        resolve();
      };
      this.onChange(check);
      check();
    });
  }

  /** After the exit, the output is whole unless a descendant holds a pipe. Only emptying them can tell. */
  private async emptiesToTheEnd(): Promise<boolean> {
    await Promise.all(this.pipes.map((pipe) => pipe.finished || pipe.empty()));
    return this.pipes.every((pipe) => pipe.finished);
  }

  private get isOver(): boolean {
    return this.isGone && this.pipes.every((pipe) => pipe.finished);
  }

  private signal(): void {
    const wasGone = this.isGone;
    if (this.inputIsUnfinished) this.stopper.includeDescendants();
    this.stopper.start();
    if (wasGone) this.onGone();
  }

  private readonly onGone = (): void => {
    if (this.stopper.started) {
      clearTimeout(this.closeTimer);
      if (this.cancelled || (this.isOver && !this.stderr?.open)) this.closePipes();
      else this.closeTimer = afterPolling(this.lastWordsMs, this.closePipes).unref();
    }
    this.notify();
  };

  /** A helper that was not signalled may still be passing on what the command wrote. */
  private get lastWordsMs(): number {
    return Math.min(PIPE_GRACE_MS, this.stopOptions.killGrace);
  }

  private readonly onGiveUp = (): void => {
    this.gaveUp = new CatcherError(
      'ERR_TIMEOUT',
      `${this.status.subject} or a descendant still runs ${GIVE_UP_MS} ms after SIGKILL. It may be another user's.`,
    );
    this.failure ??= this.gaveUp;
    this.notify();
  };

  private readonly closePipes = async (): Promise<void> => {
    clearTimeout(this.drainTimer);
    // Destroying stderr any sooner would take its last bytes from the catcher that is emptying it.
    await Promise.all(this.pipes.map((pipe) => pipe.close()));
    if (!this.stderr?.open) return;
    afterPolling(this.cancelled ? PIPE_GRACE_MS : 1, () => {
      this.stderrIsLate = true;
      this.stderr?.close(true);
      this.notify();
    }).unref();
  };

  private readonly onExit = (): void => {
    if (!this.stopper.started) this.startTimers();
    this.notify();
  };

  private startTimers(): void {
    const { child, stderr, drainTimeout } = this;
    if (stderr?.open) {
      // A child's 'close' event waits for its pipes.
      this.unrefTimer = afterPolling(PIPE_GRACE_MS, () => child.listenerCount?.('close') || stderr.unref());
    }
    if (drainTimeout > MAX_DELAY) return;
    // The pipe that it waits for keeps this process alive, if anybody is reading it.
    this.drainTimer = setTimeout(() => {
      this.drainIsOver = true;
      for (const pipe of this.pipes) pipe.close();
      if (stderr?.open) afterPolling(PIPE_GRACE_MS, () => stderr.close(false)).unref();
      this.notify();
    }, drainTimeout).unref();
  }

  private readonly onStderrClose = (): void => {
    clearTimeout(this.unrefTimer);
    if (!this.status.awaitsLibrary) clearTimeout(this.stderrTimer);
    this.notify();
  };

  /** A descendant that holds both pipes may write to stderr just before it closes stdout. */
  private timeStderr(): void {
    if (this.stderrTimer || !hasExited(this.child) || !this.pipes[0]?.givesNoMore) return;
    if (this.stopper.started || !(this.stderr?.open || this.status.awaitsLibrary)) return;
    this.stderrTimer = afterPolling(PIPE_GRACE_MS, () => {
      // A stop waits for the descendants first, and then closes the pipes itself.
      if (!this.stopper.started) this.stderrIsLate = true;
      this.notify();
    });
  }

  private readonly notify = (): void => {
    this.timeStderr();
    if (this.timeoutTimer && this.isOver) clearTimeout(this.timeoutTimer);
    for (const listener of this.listeners) listener();
  };
}
