import { constants } from 'node:os';
import { boolean, type Check, filePath, integer, kind, milliseconds, misuse, oneOf } from '../checks.js';

export type ExitCodes = readonly number[] | 'any';

/** The catcher's options that only a child has. */
export interface ChildOptions {
  /** The exit codes that are a clean end. Death by a signal always fails. Default: `[0]`. */
  exitCodes?: ExitCodes | undefined;
  /** Once the command has exited, the ms to wait for a descendant that still holds its output. Default: no limit. */
  drainTimeout?: number | undefined;
  /** The signal that stops the command, whatever the reason for stopping it. Default: `'SIGTERM'`. */
  killSignal?: NodeJS.Signals | number | undefined;
  /** The ms from `killSignal` until SIGKILL. Default: 2000. */
  killGrace?: number | undefined;
}

export interface StopOptions {
  readonly killSignal: NodeJS.Signals;
  readonly killGrace: number;
}

export function stopOptionsOf({ killSignal = 'SIGTERM', killGrace = 2000 }: ChildOptions): StopOptions {
  return { killSignal: signalName(killSignal, 'killSignal'), killGrace };
}

export interface CommandOptions extends ChildOptions {
  /** `'pipe'` makes `run.child.stdin` writable. Default: `'ignore'`. */
  stdin?: 'ignore' | 'inherit' | 'pipe' | undefined;
  /**
   * `'tail'` puts its last 64 KiB into the error. `'separate'` also gives `run.stderr`. `'merge'` puts it into the
   * output, as `2>&1` does. Default: `'tail'`.
   */
  stderr?: 'tail' | 'merge' | 'separate' | 'inherit' | undefined;
  /** Stopping the command, and this process exiting, stop its descendants too. It has no controlling terminal. */
  killTree?: boolean | undefined;
  /** Calls `stop()` after this many ms, and the failure has `timedOut`. Unlike in Node, 0 means at once. Default: none. */
  timeout?: number | undefined;
  /**
   * On Linux, gives the command pipes as a shell does, where Node gives sockets. `> /dev/stdout` needs that. It costs
   * a few ms at the start. Default: `false`.
   */
  realPipes?: boolean | undefined;
  /** The folder to run it in. Default: this process's. */
  cwd?: string | URL | undefined;
  /** All of its variables: they are not added to `process.env`. Default: `process.env`. */
  env?: NodeJS.ProcessEnv | undefined;
  /** Runs the command as a line of the system's shell, or of the shell at this path. Nothing is quoted. */
  shell?: boolean | string | undefined;
  /** What the command sees as its own name. */
  argv0?: string | undefined;
  /** The user to run it as. */
  uid?: number | undefined;
  /** The group to run it as. */
  gid?: number | undefined;
  /** On Windows, hides the console window that it would open. */
  windowsHide?: boolean | undefined;
}

const exitCode = integer(0, 2 ** 32 - 1);
const exitCodes: Check<ExitCodes> = (value, name) => {
  if (value === 'any') return value;
  if (Array.isArray(value) && value.length > 0)
    return Array.from(value, (code, i) => exitCode(code, `${name}[${i}]`));
  throw new TypeError(misuse(name, "an array of one or more exit codes, or 'any'", value));
};

const signalName: Check<NodeJS.Signals> = (value, name) => {
  if (typeof value === 'string' && Object.hasOwn(constants.signals, value)) return value as NodeJS.Signals;
  const found = Object.entries(constants.signals).find(([, number]) => number === value);
  if (found) return found[0] as NodeJS.Signals;
  throw new TypeError(misuse(name, "the name or number of a signal, such as 'SIGINT'", value));
};

export const CHILD_CHECKS = {
  exitCodes,
  drainTimeout: milliseconds,
  killSignal: signalName,
  killGrace: milliseconds,
};

const isText = (value: unknown): boolean => typeof value === 'string' && !value.includes('\0');
export const text = kind<string>('a string with no NUL', isText);
export const nonEmpty = kind<string>(
  'a string that is not empty and has no NUL',
  (value) => !!value && isText(value),
);
const id = integer(0, 2 ** 31 - 1);

const environment: Check<NodeJS.ProcessEnv> = (value, name) => {
  if (typeof value === 'object' && value !== null && !(Symbol.iterator in value))
    return value as NodeJS.ProcessEnv;
  // The value may hold secrets.
  throw new TypeError(
    `${name} must be a plain object of variables, such as { ...process.env, NAME: 'value' }.`,
  );
};

export const COMMAND_CHECKS = {
  stdin: oneOf('ignore', 'inherit', 'pipe'),
  stderr: oneOf('tail', 'merge', 'separate', 'inherit'),
  killTree: boolean,
  timeout: milliseconds,
  realPipes: boolean,
  cwd: (value: unknown, name: string) => text(filePath(value, name), name),
  env: environment,
  shell: kind<boolean | string>(
    "true, false or a shell's path",
    (value) => value === !!value || isText(value),
  ),
  argv0: text,
  uid: id,
  gid: id,
  windowsHide: boolean,
};
