import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { finished, PassThrough, type Readable } from 'node:stream';
import { boolean, type Check, filePath, integer, kind, misuse, oneOf } from '../../checks.js';
import type { Feed, FeedHost } from '../feed.js';
import { ignore } from '../foreign.js';
import { NodeStreamFeed } from '../streams/node-stream.js';
import { ChildFeed } from './child-feed.js';
import { NO_OUTPUT } from './prepare.js';
import { openSocketPair, type SocketPair } from './socket/pair.js';
import { StderrFeed } from './stderr.js';
import { type ChildOptions, Supervisor } from './supervisor.js';
import { LEADS_GROUP, ProcessTree } from './tree.js';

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

export interface Exit {
  /** `null` if a signal ended the command. */
  exitCode: number | null;
  signal: NodeJS.Signals | null;
}

const isText = (value: unknown): boolean => typeof value === 'string' && !value.includes('\0');
const text = kind<string>('a string with no NUL', isText);
const nonEmpty = kind<string>(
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

/** A command that this library runs itself. Opening its output starts it. */
export class Command {
  private child: ChildProcess | undefined;
  private supervisor: Supervisor | undefined;
  private startError: unknown;

  private constructor(
    private readonly file: string,
    private readonly args: string[],
    private readonly options: CommandOptions,
    private readonly pair: SocketPair | undefined,
  ) {}

  /** The arguments and the environment are copied at once, as Node's `spawn` would. */
  static async prepare(
    command: unknown,
    args: unknown,
    options: CommandOptions,
    maxBytes: number,
  ): Promise<Command> {
    const file = nonEmpty(command, 'The command');
    if (!Array.isArray(args)) throw new TypeError(misuse('args', 'an array of strings', args));
    const checked = Array.from(args, (arg, index) => text(arg, `args[${index}]`));
    const given = options.env ?? process.env;
    const env: NodeJS.ProcessEnv = {};
    for (const name in given) env[name] = given[name];
    return new Command(file, checked, { ...options, env }, await openSocketPair(maxBytes));
  }

  get isRunning(): boolean {
    return this.supervisor !== undefined;
  }

  /** It never throws: `started` tells of a failure. */
  readonly openOutput = (host: FeedHost): Feed => {
    try {
      return this.start(host);
    } catch (error) {
      this.startError = error;
      return NO_OUTPUT;
    }
  };

  /** Only for a command that has started with `stderr: 'separate'`. */
  readonly openStderr = (host: FeedHost): Feed => {
    const open = (ready: () => void): Feed => new StderrFeed(this.child?.stderr as Readable, ready);
    return new ChildFeed(this.supervisor as Supervisor, open, host, false);
  };

  /** Rejects with Node's error if the command could not start. */
  async started(): Promise<{ child: ChildProcess; exited: Promise<Exit> }> {
    const { child } = this;
    if (!child) throw this.explain(this.startError as Error);
    if (child.pid === undefined) throw this.explain((await once(child, 'error'))[0]);
    const exited = new Promise<Exit>((resolve) =>
      child.on('exit', (exitCode, signal) => resolve({ exitCode, signal })),
    );
    return { child, exited };
  }

  /** Stops what is left of the command, even after its output has ended. */
  stop(reason: Error): void {
    this.supervisor?.stop(reason);
    this.pair?.theirs.destroy();
    if (!this.supervisor) this.pair?.ours.cancel();
  }

  private start(host: FeedHost): Feed {
    const { pair, options } = this;
    const { stdin = 'ignore', stderr, killTree, cwd, env, shell, argv0, uid, gid, windowsHide } = options;
    const output = pair?.theirs ?? 'pipe';
    const merged = stderr === 'merge';
    const child = spawn(this.file, this.args, {
      ...{ cwd, env, shell, argv0, uid, gid, windowsHide },
      stdio: [stdin, output, merged ? output : stderr === 'inherit' ? 'inherit' : 'pipe'],
      detached: killTree && LEADS_GROUP,
    });
    this.child = child.on('error', ignore);
    // The output ends when the last copy of this socket is closed.
    pair?.theirs.destroy();
    if (child.pid === undefined) return NO_OUTPUT;
    // A command may exit without reading its input. Its exit tells whether that was a failure.
    child.stdin?.on('error', ignore);
    const tree = killTree ? new ProcessTree(child) : undefined;
    this.supervisor = new Supervisor(child, options, merged ? null : child.stderr, tree);
    const open = (ready: () => void): Feed => {
      if (pair) return Object.assign(pair.ours, { ready });
      const pipes = [child.stdout, child.stderr] as Readable[];
      return new NodeStreamFeed(merged ? interleave(pipes) : pipes[0], ready);
    };
    return new ChildFeed(this.supervisor, open, host);
  }

  /** Node blames the command for a bad `cwd`. */
  private explain(error: NodeJS.ErrnoException): Error {
    const { cwd } = this.options;
    if ((error.code === 'ENOENT' || error.code === 'ENOTDIR') && cwd && !existsSync(`${cwd}/.`))
      error.message += `: its cwd, '${cwd}', is not a folder`;
    return error;
  }
}

/** Joins streams in the order in which their chunks arrive. */
function interleave(streams: Readable[]): Readable {
  const joined = new PassThrough();
  let open = streams.length;
  for (const stream of streams) {
    stream.pipe(joined, { end: false });
    joined.on('close', () => stream.destroy());
    finished(stream, { writable: false }, (error) => {
      if (error) joined.destroy(error);
      else if (--open === 0) joined.end();
    });
  }
  return joined;
}
