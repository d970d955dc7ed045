import { isBytes } from '../../checks.js';
import { hasMethod, isThenable, quietly } from '../../sources/foreign.js';
import { type Child, isChild } from '../child.js';
import { asTerminalChild } from './terminal.js';
import { asWebChild } from './web-child.js';

type LibraryValue = Record<string, unknown>;

const USE_SPAWN = "Use Catcher.spawn(command, args), or pass what node:child_process's spawn() returns.";

const promises = new WeakMap<Child, PromiseLike<unknown> | undefined>();

/**
 * The child that `source` is or stands for, or `undefined` for any other source. It reads nothing. Process
 * libraries are known by their shape, and must be told from iterables: they iterate over lines without their ends.
 */
export function asChild(source: unknown): Child | undefined {
  if (typeof source !== 'object' || source === null) return undefined;
  if (isThenable(source)) return fromLibrary(source as PromiseLike<unknown> & LibraryValue);
  if (isChild(source)) return source;
  refuseLookalikes(source as LibraryValue);
  return asWebChild(source) ?? asTerminalChild(source);
}

/** Whether a process library started `child`, and so has a reader of its own on the pipes. */
export function isFromLibrary(child: Child): boolean {
  return promises.has(child);
}

/** The library's promise for the run, which knows of timeouts that the child's exit does not show. */
export function promiseOf(child: Child): PromiseLike<unknown> | undefined {
  return promises.get(child);
}

function fromLibrary(run: PromiseLike<unknown> & LibraryValue): Child | undefined {
  // tinyexec has no promise until `then` is called, which would start a second reader of the pipes.
  if (isChild(run.process)) return remember(run.process, undefined);
  // What zx's `then` gives is a plain promise, except that its own `child` is a getter that throws.
  if (Object.getOwnPropertyDescriptor(run, 'child')?.get) return undefined;
  // In turn: execa 10, zx or a promisified `execFile`, and execa up to 9.
  const child = [run.nodeChildProcess, run.child, run].find(isChild);
  const refusal = refusalOf(run, child);
  // Even if it is refused: the caller has handed the promise over, and may no longer hold it.
  if (child || refusal) quietly(() => run);
  if (refusal) throw new TypeError(refusal);
  return child && remember(child, run);
}

function refusalOf(run: LibraryValue, child: Child | undefined): string | undefined {
  const decoded = `The process's output is decoded as text, so its exact bytes are lost. ${USE_SPAWN}`;
  // A `ChildProcess` proper, as execa 9 gives, is taken as it is: it decodes only if its user says so.
  if (child) return child.stdout?.readableEncoding && !isChild(run) ? decoded : undefined;
  // nano-spawn
  if (isThenable(run.nodeChildProcess)) return decoded;
  // zx, with `halt` or an argument that is a promise
  if ('child' in run && hasMethod(run, 'kill'))
    return 'The process has not started. Call its run() first, and await its arguments before that.';
  // What execa's `pipe` gives
  if (hasMethod(run, 'iterable') && hasMethod(run, 'readable'))
    return 'A pipeline of processes iterates over lines, without their ends. Pass its readable().';
  return undefined;
}

function remember(child: Child, promise: PromiseLike<unknown> | undefined): Child {
  promises.set(child, promise);
  return child;
}

function refuseLookalikes(source: LibraryValue): void {
  if (hasMethod(source, 'spawn') && hasMethod(source, 'outputSync')) {
    throw new TypeError("A Deno.Command has not started. Give it stdout: 'piped', and pass its spawn().");
  }
  if ('exitCode' in source && (typeof source.stdout === 'string' || isBytes(source.stdout))) {
    throw new TypeError(
      `The source is the result of a process that is over. Pass the process without awaiting it. ${USE_SPAWN}`,
    );
  }
}
