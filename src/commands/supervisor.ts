import type { FeedHost } from '../sources/feed.js';
import { own } from '../sources/foreign.js';
import { clearTimeout, setTimeout } from '../threads/clock.js';
import { MAX_DELAY } from '../threads/lifetime.js';
import { type Child, hasExited, neverStarted, sendSignal } from './child.js';
import { ExitStatus, KILL_GRACE_MS } from './exit-status.js';
import type { ChildOptions } from './options.js';
import { afterPolling, type OpenPipe, Pipe } from './output/pipe.js';
import { StderrTail } from './output/stderr.js';
import type { ProcessTree } from './stop/tree.js';

/** How long stderr is waited for after the exit, as a descendant may have inherited it. */
const STDERR_GRACE_MS = 100;

/** Looks after one child for the catchers on its pipes: drains its stderr, waits for its exit, and stops it. */
export class Supervisor {
  private readonly status: ExitStatus;
  private readonly stderr: StderrTail | undefined;
  private readonly pipes: Pipe[] = [];
  private readonly waiters: Array<() => void> = [];
  private readonly drainTimeout: number;
  private drainTimer: NodeJS.Timeout | undefined;
  private stderrTimer: NodeJS.Timeout | undefined;
  private killTimer: NodeJS.Timeout | undefined;
  private stderrIsLate = false;
  private drainIsOver = false;
  /** The first one stands, and every catcher of the child gets it. */
  private failure: Error | undefined;
  private stopped = false;

  constructor(
    private readonly child: Child,
    { exitCodes = [0], drainTimeout = Infinity }: ChildOptions,
    stderr = child.stderr,
    private readonly tree?: ProcessTree,
  ) {
    own(child);
    this.drainTimeout = drainTimeout;
    this.status = new ExitStatus(child, exitCodes, this.wake);
    if (neverStarted(child)) return;
    if (stderr) this.stderr = new StderrTail(stderr, this.onStderrClose);
    child.on('exit', this.onExit);
    if (hasExited(child)) this.startTimers();
  }

  /** `ready` is also called whenever `outcome` may have changed. */
  openPipe(open: OpenPipe, host: FeedHost, ready: () => void): Pipe {
    const pipe = new Pipe(open, host, ready);
    this.pipes.push(pipe);
    this.waiters.push(ready);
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

  /** Sends SIGTERM, and SIGKILL if that is not enough. The pipes stay open meanwhile, for the child's last words. */
  stop(reason: Error): void {
    if (this.stopped || neverStarted(this.child)) return;
    this.stopped = true;
    this.failure ??= reason;
    this.kill('SIGTERM');
    this.killTimer = setTimeout(() => {
      this.kill('SIGKILL');
      // It may be out of reach: another user's process, say.
      setTimeout(() => this.child.unref?.(), KILL_GRACE_MS).unref();
      this.closeForGood();
    }, KILL_GRACE_MS);
    if (this.tree) this.tree.whenGone(this.closeForGood);
    else if (hasExited(this.child)) this.closeForGood();
    this.wake();
  }

  private kill(signal: NodeJS.Signals): void {
    if (this.tree) this.tree.kill(signal);
    else sendSignal(this.child, signal);
  }

  private readonly closeForGood = (): void => {
    clearTimeout(this.killTimer);
    clearTimeout(this.drainTimer);
    for (const pipe of this.pipes) pipe.close();
    if (this.stderr?.open) afterPolling(STDERR_GRACE_MS, () => this.stderr?.close(true)).unref();
  };

  private readonly onExit = (): void => {
    if (!this.stopped) this.startTimers();
    else if (!this.tree) this.closeForGood();
    this.wake();
  };

  private startTimers(): void {
    const { child, stderr, drainTimeout } = this;
    if (stderr?.open || this.status.awaitsLibrary) {
      this.stderrTimer = afterPolling(STDERR_GRACE_MS, () => {
        this.stderrIsLate = true;
        // A child's 'close' event waits for its pipes.
        if (!child.listenerCount?.('close')) stderr?.unref();
        this.wake();
      });
    }
    if (drainTimeout > MAX_DELAY) return;
    // The pipe that it waits for keeps this process alive, if anybody is reading it.
    this.drainTimer = setTimeout(() => {
      this.drainIsOver = true;
      for (const pipe of this.pipes) pipe.close();
      if (stderr?.open) afterPolling(STDERR_GRACE_MS, () => stderr.close(false)).unref();
      this.wake();
    }, drainTimeout).unref();
  }

  private readonly onStderrClose = (): void => {
    if (!this.status.awaitsLibrary) clearTimeout(this.stderrTimer);
    this.wake();
  };

  private readonly wake = (): void => {
    for (const ready of this.waiters) ready();
  };
}
