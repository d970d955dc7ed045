import type { ChildProcess } from 'node:child_process';
import { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { CatcherError } from '../../errors.js';
import type { Feed, FeedHost } from '../feed.js';
import { checkUnowned, own, quietly } from '../foreign.js';
import { checkNodeStream, NodeStreamFeed } from '../node-stream.js';
import { StderrTail } from './stderr-tail.js';

/** How long a failed child's stderr may stay open, as it does when a grandchild has inherited it. */
const STDERR_GRACE_MS = 100;
/** How long a cancelled child has between SIGTERM and SIGKILL. */
const KILL_GRACE_MS = 2000;

/** A child's stdout, and then its fate. */
export class ChildFeed implements Feed {
  readonly stable = true;

  /** Unset once it has ended, and for a child that never started. */
  private stdout: Feed | undefined;
  private readonly stderr: StderrTail | undefined;
  private stderrTimer: NodeJS.Timeout | undefined;
  private error: Error | undefined;

  constructor(
    private readonly child: ChildProcess,
    private readonly host: FeedHost,
  ) {
    own(child);
    child.on('error', this.onError).on('exit', this.ready);
    if (child.pid === undefined) return;
    if (child.stdout && !child.stdout.readableEnded)
      this.stdout = new NodeStreamFeed(child.stdout, this.ready);
    if (child.stderr) this.stderr = new StderrTail(child.stderr, this.ready);
  }

  pull(): Uint8Array | null | undefined {
    const chunk = this.pullStdout();
    if (chunk !== null) return chunk;
    const { child, stderr } = this;
    if (!hasExited(child)) return undefined;
    if (child.exitCode !== 0 && stderr?.open) {
      // The immediate lets the loop poll the pipe once more, even if the timer came due while it was blocked.
      this.stderrTimer ??= setTimeout(() => setImmediate(() => stderr.close()), STDERR_GRACE_MS);
      return undefined;
    }
    this.detach();
    if (child.exitCode === 0) return null;
    throw this.failure();
  }

  cancel(reason: Error): void {
    this.kill();
    this.stdout?.cancel(reason);
  }

  private pullStdout(): Uint8Array | null | undefined {
    if (!this.stdout) return null;
    try {
      const chunk = this.stdout.pull();
      if (chunk === null) this.stdout = undefined;
      return chunk;
    } catch (error) {
      this.kill();
      throw error;
    }
  }

  private failure(): Error {
    const { pid, exitCode, signalCode: signal, spawnfile } = this.child;
    if (pid === undefined) {
      const message = `The command '${spawnfile}' could not be started (error ${exitCode}). Check its path.`;
      return this.error ?? new CatcherError('ERR_SOURCE_FAILED', message);
    }
    const stderr = this.stderr?.text();
    const fate = signal ? `was killed by ${signal}` : `exited with code ${exitCode}`;
    const lastLine = stderr?.trimEnd().slice(-200).split('\n').pop();
    const hint = lastLine ? ` Its stderr ends: ${lastLine}` : '';
    return new CatcherError(
      'ERR_SOURCE_FAILED',
      `The command '${spawnfile}' ${fate}, so its output may be incomplete.${hint}`,
      { exitCode, signal, stderr, ...(this.error && { cause: this.error }) },
    );
  }

  private kill(): void {
    const { child } = this;
    this.detach();
    // Without a pid, kill() can signal this whole process group.
    if (child.pid === undefined || hasExited(child)) return;
    quietly(() => child.kill());
    const timer = setTimeout(() => quietly(() => child.kill('SIGKILL')), KILL_GRACE_MS).unref();
    child.once('exit', () => clearTimeout(timer));
  }

  /** The 'error' listener stays, so that a late one is not unhandled. */
  private detach(): void {
    clearTimeout(this.stderrTimer);
    this.child.off('exit', this.ready);
    this.stderr?.detach();
  }

  private readonly ready = (): void => this.host.ready();

  private readonly onError = (error: Error): void => {
    this.error ??= error;
    this.host.ready();
  };
}

export function checkChild(child: ChildProcess): void {
  checkUnowned(child, 'The child process');
  // It failed to spawn, which is the stream's error. It may have no pipes at all.
  if (child.pid === undefined) return;
  const { stdout } = child;
  if (!stdout) {
    throw new TypeError("The child process has no piped stdout. Spawn it with stdio[1] set to 'pipe'.");
  }
  checkUnowned(stdout, "The child's stdout");
  if (hasExited(child) && isDiscarding(stdout)) {
    throw new TypeError(
      'The child process has already exited, and Node has discarded its unread output. ' +
        'Call Catcher.from() straight after spawn(), with no await in between.',
    );
  }
  const wroteNothing = stdout.readableEnded && !stdout.readableDidRead;
  if (!wroteNothing) checkNodeStream(stdout, "The child's stdout");
}

/** The same loss as in `checkChild`, for a child's stdout that is passed alone. */
export function checkPipe(stream: Readable): void {
  const isPipe = stream instanceof Socket && stream.remoteFamily === undefined;
  if (!isPipe || !isDiscarding(stream)) return;
  throw new TypeError(
    "The source stream is flowing with no listener, so it discards its data, as a child's stdout does once the " +
      'child has exited. Pass it straight after spawn(); or, after reading a part of it, pause() it first.',
  );
}

function hasExited(child: ChildProcess): boolean {
  return child.exitCode !== null || child.signalCode !== null;
}

function isDiscarding(stream: Readable): boolean {
  return stream.readableDidRead && stream.readableFlowing === true && stream.listenerCount('data') === 0;
}
