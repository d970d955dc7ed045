import type { SpawnOptions } from 'node:child_process';
import { EventEmitter } from 'node:events';
import { constants } from 'node:os';
import { Readable, Writable } from 'node:stream';
import { misuse } from '../../checks.js';
import type { CatcherError } from '../../errors.js';
import { onAbort } from '../../threads/abort.js';
import { clearTimeout, nextTick, setImmediate, setTimeout } from '../../threads/clock.js';
import { MAX_DELAY } from '../../threads/lifetime.js';
import { type OutputName, ownCopy } from '../contents.js';
import type { PlayEvent } from './events.js';
import type { Player } from './player.js';
import { ONE_CHUNK } from './streams.js';

/** Above every system's range, so that code which signals the pid itself can hit no real process. */
const NO_SUCH_PID = 2 ** 31 - 1;
const HARMLESS_SIGNALS = [0, 'SIGCHLD', 'SIGCONT', 'SIGSTOP', 'SIGTSTP', 'SIGURG', 'SIGWINCH'];

/** Stands in for a `ChildProcess`. Like one, it runs whether or not its output is read. */
export class PlayedChild extends EventEmitter {
  readonly stdin: Writable | null;
  readonly stdout: Readable | null;
  readonly stderr: Readable | null;
  readonly stdio: [Writable | null, Readable | null, Readable | null];
  readonly spawnfile = 'recording';
  readonly spawnargs: string[] = [this.spawnfile];
  readonly connected = false;
  readonly pid: number | undefined;
  exitCode: number | null = null;
  signalCode: NodeJS.Signals | null = null;
  killed = false;

  readonly #player: Player;
  readonly #stdin = new Writable({ write: (_chunk, _encoding, done) => done() });
  readonly #pipes: Record<OutputName, PlayedPipe>;
  #lastChunk: { kind: OutputName; time: number } | undefined;
  #exiting = false;
  /** 'close' waits for the exit and for both pipes. */
  #closesNeeded = 3;

  /** @param starts False for a command that could not be started, which has no pid and no 'spawn' or 'exit'. */
  constructor(player: Player, starts: boolean, { stdio, timeout, killSignal, signal }: SpawnOptions) {
    super();
    this.#player = player;
    this.#pipes = { stdout: new PlayedPipe(player, 'stdout'), stderr: new PlayedPipe(player, 'stderr') };
    const ifPiped = <Stream>(fd: number, stream: Stream): Stream | null => {
      const mode = Array.isArray(stdio) ? stdio[fd] : stdio;
      return mode === 'ignore' || mode === 'inherit' ? null : stream;
    };
    this.stdio = [ifPiped(0, this.#stdin), ifPiped(1, this.#pipes.stdout), ifPiped(2, this.#pipes.stderr)];
    [this.stdin, this.stdout, this.stderr] = this.stdio;
    this.pid = starts ? NO_SUCH_PID : undefined;
    for (const pipe of Object.values(this.#pipes)) pipe.on('close', () => this.#countClose());

    const abort = (cause: unknown): void => {
      const error = Object.assign(new Error('The operation was aborted', { cause }), ABORT_ERROR);
      if (this.kill(killSignal)) nextTick(() => this.emit('error', error));
    };
    player.onAbort = abort;
    if (signal?.aborted) nextTick(() => abort(signal.reason));
    else if (signal && starts)
      this.once(
        'exit',
        onAbort(signal, () => abort(signal.reason)),
      );
    if (timeout && starts) {
      const timer = setTimeout(() => this.kill(killSignal), Math.min(timeout, MAX_DELAY));
      this.once('exit', () => clearTimeout(timer));
    }
    nextTick(() => {
      this.#askForNext();
      if (starts) this.emit('spawn');
    });
  }

  kill(signal: NodeJS.Signals | number = 'SIGTERM'): boolean {
    const name = signal === 0 ? signal : nameOfSignal(signal);
    if (this.pid === undefined || this.exitCode !== null || this.signalCode !== null) return false;
    this.killed = true;
    if (name !== 0 && !HARMLESS_SIGNALS.includes(name)) this.#exit(null, name);
    return true;
  }

  ref(): void {}

  unref(): void {}

  [Symbol.dispose](): void {
    if (!this.killed) this.kill();
  }

  #askForNext(): void {
    // In a tick of its own, what a listener throws is uncaught, as it is with a real child.
    this.#player.next().then((event) => nextTick(() => this.#perform(event)));
  }

  /** @param unreadBefore What the other pipe had waiting when this event was last put off. */
  #perform(event: PlayEvent | undefined, unreadBefore = Infinity): void {
    if (!event || this.#exiting) return;
    if ('bytes' in event) {
      // Before the other output goes on, a reader that is behind gets a turn, and more for as long as it catches up.
      // Otherwise it would see the two in another order than was recorded.
      const last = this.#lastChunk ?? event;
      const { unread } = this.#pipes[last.kind];
      if (last.kind !== event.kind && last.time === event.time && unread < unreadBefore) {
        setImmediate(() => this.#perform(event, unread));
        return;
      }
      this.#lastChunk = event;
      this.#askForNext();
      this.#pipes[event.kind].deliver(event.bytes);
    } else if (event.kind === 'exit') {
      this.#exit(event.exitCode, event.signal);
    } else if (event.kind === 'error' && this.pid === undefined) {
      this.#exit((event.error as NodeJS.ErrnoException).errno ?? -1, null);
      this.emit('error', event.error);
    } else if (event.kind === 'error') {
      this.#pipes.stdout.finish(event.error);
      // A command that was cut off has its own exit code in the error.
      this.#exit((event.error as CatcherError).exitCode ?? 1, null);
    }
  }

  #exit(exitCode: number | null, signal: NodeJS.Signals | null): void {
    if (this.#exiting) return;
    this.#exiting = true;
    this.#player.cancel();
    // No real child exits in the turn that spawned it, and callers count on that to add their listeners.
    setImmediate(() => {
      this.exitCode = exitCode;
      this.signalCode = signal;
      this.#stdin.destroy();
      // Node resumes the pipes, or one that nobody reads would hold 'close' back for ever.
      nextTick(() => {
        for (const pipe of Object.values(this.#pipes)) pipe.resume().finish();
        this.#countClose();
      });
      if (this.pid !== undefined) this.emit('exit', exitCode, signal);
    });
  }

  #countClose(): void {
    if (--this.#closesNeeded === 0) this.emit('close', this.exitCode, this.signalCode);
  }
}

const ABORT_ERROR = { name: 'AbortError', code: 'ABORT_ERR' };

function nameOfSignal(signal: NodeJS.Signals | number): NodeJS.Signals {
  const wanted = typeof signal === 'string' ? signal.toUpperCase() : signal;
  const known = Object.entries(constants.signals).find((pair) => pair.includes(wanted));
  if (known) return known[0] as NodeJS.Signals;
  const error = new TypeError(misuse('The signal', "a signal's name or number", signal));
  throw Object.assign(error, { code: 'ERR_UNKNOWN_SIGNAL' });
}

/** A child's stdout or stderr. It keeps the chunks that its reader is not ready for, each by itself. */
class PlayedPipe extends Readable {
  readonly #player: Player;
  readonly #output: OutputName;
  /** The chunks that wait, as one view of the recording and their sizes. A view for each could fill the heap. */
  #waiting: Buffer = Buffer.alloc(0);
  readonly #sizes: number[] = [];
  #taken = 0;
  #end: { readonly error: Error | undefined } | undefined;
  #wanted = false;

  constructor(player: Player, output: OutputName) {
    super({ highWaterMark: ONE_CHUNK });
    this.#player = player;
    this.#output = output;
  }

  /** A real pipe is a socket, which has these two. */
  ref(): this {
    return this;
  }

  unref(): this {
    return this;
  }

  get unread(): number {
    return this.#waiting.length + this.readableLength;
  }

  /** @param bytes A view of the recording that starts where the last one ended. */
  deliver(bytes: Buffer): void {
    if (this.destroyed) return;
    const { length } = this.#waiting;
    this.#waiting = Buffer.from(bytes.buffer, bytes.byteOffset - length, length + bytes.length);
    this.#sizes.push(bytes.length);
    this.#flush();
  }

  finish(error?: Error): void {
    this.#end ??= { error };
    this.#flush();
  }

  override _read(): void {
    // A chunk pushed from inside read() would be joined to the one that is being read.
    nextTick(() => {
      this.#wanted = true;
      this.#flush();
    });
  }

  #flush(): void {
    if (!this.#wanted || this.destroyed) return;
    if (this.#waiting.length > 0) {
      this.#wanted = false;
      this.push(this.#take());
    } else if (this.#end?.error) {
      this.destroy(this.#end.error);
    } else if (this.#end) {
      this.#wanted = false;
      this.push(null);
    }
  }

  #take(): Buffer {
    const chunk = this.#waiting.subarray(0, this.#sizes[this.#taken++]);
    this.#waiting = this.#waiting.subarray(chunk.length);
    if (this.#waiting.length === 0) this.#sizes.length = this.#taken = 0;
    // A pipe that flows with no listener drops its bytes, and those do not count as read.
    const isDropped = this.readableFlowing && this.listenerCount('data') === 0;
    return isDropped ? ownCopy(chunk) : this.#player.handOut(this.#output, chunk);
  }
}
