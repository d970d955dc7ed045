import { boolean, type Check, filePath, integer, kind, milliseconds, misuse, oneOf } from '../checks.js';

export type ExitCodes = readonly number[] | 'any';

/** The catcher's options that only a child has. */
export interface ChildOptions {
  /** The exit codes that are a clean end. Death by a signal always fails. Default: `[0]`. */
  exitCodes?: ExitCodes | undefined;
  /** Once the command has exited, the ms to wait for a descendant that still holds its output. Default: no limit. */
  drainTimeout?: number | undefined;
}

export interface CommandOptions extends ChildOptions {
  /** `'pipe'` makes `run.child.stdin` writable. Default: `'ignore'`. */
  stdin?: 'ignore' | 'inherit' | 'pipe' | undefined;
  /**
   * `'tail'` puts its last 64 KiB into the error. `'separate'` also gives `run.stderr`. `'merge'` puts it into the
   * output, as `2>&1` does. Default: `'tail'`.
   */
  stderr?: 'tail' | 'merge' | 'separate' | 'inherit' | undefined;
  /** Cancelling, and this process exiting, stop the command's descendants too. It gets no terminal of its own. */
  killTree?: boolean | undefined;
  // These are as in Node's `spawn`.
  cwd?: string | URL | undefined;
  env?: NodeJS.ProcessEnv | undefined;
  shell?: boolean | string | undefined;
  argv0?: string | undefined;
  uid?: number | undefined;
  gid?: number | undefined;
  windowsHide?: boolean | undefined;
}

const exitCode = integer(0, 2 ** 32 - 1);
const exitCodes: Check<ExitCodes> = (value, name) => {
  if (value === 'any') return value;
  if (Array.isArray(value) && value.length > 0)
    return Array.from(value, (code, i) => exitCode(code, `${name}[${i}]`));
  throw new TypeError(misuse(name, "an array of one or more exit codes, or 'any'", value));
};

export const CHILD_CHECKS = { exitCodes, drainTimeout: milliseconds };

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
