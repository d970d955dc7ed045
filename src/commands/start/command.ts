import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { finished, PassThrough, type Readable } from 'node:stream';
import { misuse } from '../../checks.js';
import type { Feed, FeedHost } from '../../sources/feed.js';
import { ignore } from '../../sources/foreign.js';
import { NodeStreamFeed } from '../../sources/streams/node-stream.js';
import type { Exit } from '../exit-status.js';
import { type CommandOptions, nonEmpty, text } from '../options.js';
import { ChildFeed } from '../output/child-feed.js';
import { NO_OUTPUT, type OpenPipe } from '../output/pipe.js';
import { StderrFeed } from '../output/stderr.js';
import { LEADS_GROUP, ProcessTree } from '../stop/tree.js';
import { Supervisor } from '../supervisor.js';
import { openSocketPair, type SocketPair } from './socket-pair.js';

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
    const open: OpenPipe = (_, ready) => new StderrFeed(this.child?.stderr as Readable, ready);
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
    const open: OpenPipe = (host, ready) => {
      if (pair) return pair.ours.open(host, ready);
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
