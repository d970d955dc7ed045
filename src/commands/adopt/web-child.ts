import { EventEmitter } from 'node:events';
import type { Readable } from 'node:stream';
import { nodeStream } from '../../builtins.js';
import { hasMethod, isThenable, isWebReadable, quietly, type WebReadable } from '../../sources/foreign.js';
import type { Child } from '../child.js';

/** Bun's `Subprocess` and Deno's `ChildProcess` in one. */
interface RuntimeProcess {
  readonly pid: number;
  readonly stdout: unknown;
  readonly stderr: unknown;
  readonly exited?: Promise<number>;
  readonly signalCode?: NodeJS.Signals | null;
  readonly status?: Promise<{ code: number; signal?: NodeJS.Signals | null | undefined }>;
  kill(signal?: NodeJS.Signals | number): void;
}

const children = new WeakMap<object, Child>();

/** A process of Bun's or Deno's own API, in the shape of Node's. Anything else gives `undefined`. */
export function asWebChild(source: object): Child | undefined {
  const process = source as RuntimeProcess;
  if (!hasMethod(process, 'kill') || !isThenable(process.exited ?? process.status)) return undefined;
  if (!children.has(process)) children.set(process, new WebChild(process));
  return children.get(process);
}

class WebChild extends EventEmitter implements Child {
  readonly pid: number;
  readonly stdout: Readable | null;
  readonly stderr: Readable | null;
  exitCode: number | null = null;
  signalCode: NodeJS.Signals | null = null;

  constructor(private readonly process: RuntimeProcess) {
    super();
    this.pid = process.pid;
    this.stdout = pipeOf(process, 'stdout');
    this.stderr = pipeOf(process, 'stderr');
    process.exited?.then((code) => this.exit(code, process.signalCode));
    process.status?.then(({ code, signal }) => this.exit(code, signal));
  }

  kill(signal?: NodeJS.Signals | number): void {
    this.process.kill(signal);
  }

  private exit(code: number, signal: NodeJS.Signals | null = null): void {
    this.exitCode = signal ? null : code;
    this.signalCode = signal;
    this.emit('exit', this.exitCode, signal);
  }
}

function pipeOf(process: RuntimeProcess, name: 'stdout' | 'stderr'): Readable | null {
  try {
    const stream = process[name];
    return isWebReadable(stream) && !stream.locked ? toReadable(stream) : null;
  } catch {
    // Deno's getter throws unless the stream is piped.
    return null;
  }
}

/** Unlike `Readable.fromWeb`, this leaves the stream unlocked until it is used. */
function toReadable(stream: WebReadable): Readable {
  let reader: ReturnType<WebReadable['getReader']> | undefined;
  return new (nodeStream().Readable)({
    async read() {
      try {
        reader ??= stream.getReader();
        const { done, value } = await reader.read();
        this.push(done ? null : value);
      } catch (error) {
        this.destroy(error as Error);
      }
    },
    destroy(error, callback) {
      quietly(() => (reader ?? stream.getReader()).cancel());
      callback(error);
    },
  });
}
