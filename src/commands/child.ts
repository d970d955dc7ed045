import type { ChildProcess } from 'node:child_process';
import type { Readable } from 'node:stream';
import { nodeChildProcess } from '../builtins.js';
import { hasMethod, quietly, type WebReadable } from '../sources/foreign.js';

/** What is needed of a `ChildProcess`. One from another realm has it too, and so has a stand-in. */
export interface Child {
  readonly pid?: number | undefined;
  readonly spawnfile?: string;
  readonly spawnargs?: readonly string[];
  readonly stdout: Readable | null;
  readonly stderr: Readable | null;
  readonly exitCode: number | null;
  readonly signalCode: NodeJS.Signals | null;
  kill(signal?: NodeJS.Signals | number): unknown;
  on(event: 'exit' | 'error', listener: (error: Error) => void): unknown;
  listenerCount?(event: 'close'): number;
  unref?(): void;
}

/** What `Bun.spawn` returns, or the `spawn()` of a `Deno.Command`. */
export type WebProcess = { readonly pid: number; readonly stdout: WebReadable } & (
  | { readonly exited: Promise<number> }
  | { readonly status: Promise<{ code: number }> }
);

/** What node-pty's `spawn` returns. */
export interface Terminal {
  readonly pid: number;
  onData(listener: (data: string) => void): unknown;
  onExit(listener: (exit: { exitCode: number; signal?: number | undefined }) => void): unknown;
  pause(): void;
  resume(): void;
  kill(signal?: string): void;
}

/** A running process: Node's own, or what execa, tinyexec, zx, node-pty, Bun or Deno gives for one. */
export type ChildSource =
  | ChildProcess
  | Child
  | WebProcess
  | Terminal
  | (PromiseLike<unknown> &
      (
        | { readonly nodeChildProcess: ChildProcess }
        | { readonly process: ChildProcess | undefined }
        | { readonly child: ChildProcess | undefined }
      ));

export function isChild(value: unknown): value is Child {
  return hasMethod(value, 'kill') && hasMethod(value, 'on') && 'signalCode' in (value as object);
}

/** Such a child may have no pipes at all, and its `kill()` can signal this whole process group. */
export function neverStarted(child: Child): boolean {
  return child.pid === undefined && 'spawnfile' in child;
}

/** Does nothing to a child that has exited, whose id may be another's by now. */
export function sendSignal(child: Child, signal: NodeJS.Signals): void {
  if (hasExited(child)) return;
  // Deno's `kill` closes the pipes, takes the child for dead at once, and ignores a second call.
  if (process.versions.deno && child instanceof nodeChildProcess().ChildProcess) {
    try {
      return void process.kill(child.pid as number, signal);
    } catch {
      // That needs the permission to run any program.
    }
  }
  quietly(() => child.kill(signal));
}

/** Signals a process, or with a negative id a group, and says whether that worked. */
export function send(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, signal);
  } catch {
    return false;
  }
}

export function hasExited(child: Child): boolean {
  return child.exitCode !== null || child.signalCode !== null;
}
