import { EventEmitter } from 'node:events';
import { readSync } from 'node:fs';
import { constants } from 'node:os';
import type { Readable } from 'node:stream';
import { nodeStream } from '../../builtins.js';
import { hasMethod } from '../../sources/foreign.js';
import { IS_WINDOWS } from '../../windows/environment.js';
import type { Child, Terminal } from '../child.js';

/** What node-pty has beside its documented face. */
type NodePty = Terminal & { readonly fd?: number; readonly _socket?: Readable; readonly _file?: string };

/** More than a system buffers for a terminal. Beyond it, a descendant is still writing. */
const MAX_LAST_BYTES = 1024 * 1024;

const children = new WeakMap<object, Child>();

/** A terminal of node-pty, in the shape of Node's child. Anything else gives `undefined`. */
export function asTerminalChild(source: object): Child | undefined {
  if (!['onData', 'onExit', 'pause', 'resume', 'kill'].every((name) => hasMethod(source, name)))
    return undefined;
  const terminal = source as NodePty;
  if (children.has(terminal)) return children.get(terminal);
  if (terminal._socket?.readableDidRead || terminal._socket?.destroyed) {
    throw new TypeError(
      "The start of the terminal's output is gone, as node-pty keeps none. " +
        'Call Catcher.from() straight after spawn(), with no await in between.',
    );
  }
  children.set(terminal, new TerminalChild(terminal));
  return children.get(terminal);
}

class TerminalChild extends EventEmitter implements Child {
  readonly pid: number;
  readonly spawnfile: string;
  readonly stdout: Readable;
  readonly stderr = null;
  exitCode: number | null = null;
  signalCode: NodeJS.Signals | null = null;

  constructor(private readonly terminal: NodePty) {
    super();
    const { _socket: socket } = terminal;
    this.pid = terminal.pid;
    this.spawnfile = terminal._file ?? '';
    this.stdout = new (nodeStream().Readable)({
      read: () => terminal.resume(),
      destroy(error, done) {
        terminal.resume();
        done(error);
      },
    });
    terminal.onData((data) => {
      const { stdout } = this;
      if (stdout.destroyed || this.exitCode !== null || this.signalCode) return;
      // Where no catcher has taken it after all, the terminal must go on for its other listeners.
      if (!stdout.push(data, socket?.readableEncoding ?? 'utf8') && stdout.readableFlowing !== null)
        terminal.pause();
    });
    terminal.onExit(({ exitCode, signal }) => {
      const name = Object.entries(constants.signals).find(([, number]) => number === signal)?.[0];
      this.signalCode = signal ? ((name ?? `SIG${signal}`) as NodeJS.Signals) : null;
      this.exitCode = signal ? null : exitCode;
      this.stdout.push(null);
      this.emit('exit', this.exitCode, this.signalCode);
    });
    if (socket) keepLastBytes(socket, terminal.fd ?? -1);
  }

  kill(signal?: NodeJS.Signals | number): void {
    // On Windows, node-pty refuses any signal.
    this.terminal.kill(IS_WINDOWS ? undefined : (signal as string));
  }
}

/**
 * A terminal that is paused when its process exits loses its last bytes in two ways. node-pty destroys its socket
 * 200 ms later, read or not. And Node takes the first short read after a hang-up for the end, though a terminal gives
 * only 4 KiB at a time. So before either, all that is left is read and passed on.
 */
function keepLastBytes(socket: Readable, fd: number): void {
  const { push, destroy } = socket;
  let ended = fd < 0;
  const readRest = (): void => {
    if (ended || socket.destroyed) return;
    ended = true;
    const buffer = Buffer.allocUnsafe(MAX_LAST_BYTES);
    let length = 0;
    try {
      for (let count = 1; count > 0 && length < buffer.length; length += count)
        count = readSync(fd, buffer, length, buffer.length - length, null);
    } catch {
      // EIO is a terminal's end, and EAGAIN says that only a descendant is left.
    }
    if (length > 0) push.call(socket, Buffer.from(buffer.subarray(0, length)));
  };
  socket.push = (chunk, encoding) => {
    if (chunk === null) readRest();
    return push.call(socket, chunk, encoding);
  };
  socket.destroy = (error) => {
    readRest();
    // Each read is also a 'data' event.
    while (!socket.destroyed && socket.readableLength > 0 && socket.read() !== null);
    return destroy.call(socket, error);
  };
}
