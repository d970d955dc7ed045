import type { ChildProcess, StdioOptions } from 'node:child_process';
import { once } from 'node:events';
import { statSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { importChildProcess, nodeStream } from '../../builtins.js';
import { misuse } from '../../checks.js';
import type { Feed, FeedHost } from '../../sources/feed.js';
import { ignore } from '../../sources/foreign.js';
import { NodeStreamFeed } from '../../sources/streams/node-stream.js';
import { isWindowsShell, killWithDescendants } from '../../windows/kill.js';
import { type ResolvedCommand, resolveCommand } from '../../windows/resolve-command.js';
import { type CommandOptions, nonEmpty, text } from '../options.js';
import { ChildFeed } from '../output/child-feed.js';
import { NO_OUTPUT, type OpenPipe } from '../output/pipe.js';
import { StderrFeed } from '../output/stderr.js';
import { TailFeed } from '../output/tail-feed.js';
import { LEADS_SESSION } from '../stop/tree.js';
import { Supervisor } from '../supervisor.js';
import { checkDescriptors } from './descriptors.js';
import { feedInput, type InputCursor } from './input.js';
import { openRealPipes } from './real-pipes.js';
import { openSocketPair } from './socket-pair.js';
import type { OwnStdio } from './stdio.js';

/** A command and its arguments, checked. They and the environment are copies, taken at the call as Node's are. */
export interface CommandLine extends ResolvedCommand {
  /** What to call it in an error. */
  name: string;
  env: NodeJS.ProcessEnv;
}

export function checkCommandLine(command: unknown, args: unknown, options: CommandOptions): CommandLine {
  const file = nonEmpty(command, 'The command');
  if (!Array.isArray(args)) throw new TypeError(misuse('args', 'an array of strings', args));
  const checked = Array.from(args, (arg, index) => text(arg, `args[${index}]`));
  const given = options.env ?? process.env;
  const env: NodeJS.ProcessEnv = {};
  for (const name in given) env[name] = given[name];
  const name = options.shell ? [file, ...checked].join(' ') : file;
  return { ...resolveCommand(file, checked, { ...options, env }), name, env };
}

/** A command that this library runs itself. Opening its output starts it. */
export class Command {
  child: ChildProcess | undefined;
  /** Set once it runs. */
  supervisor: Supervisor | undefined;
  private stderr: Readable | null = null;
  private startError: unknown;

  /** @param options With `input`, their `stdin` is `'pipe'`. */
  constructor(
    private readonly spawn: () => ChildProcess,
    private readonly name: string,
    private readonly options: CommandOptions,
    private readonly input: InputCursor | undefined,
    private own?: OwnStdio,
  ) {}

  /** Makes what the command's output will travel through. */
  static async prepare(
    line: CommandLine,
    options: CommandOptions,
    input: InputCursor | undefined,
    maxBytes: number,
  ): Promise<Command> {
    const { stdin = 'ignore', stderr, killTree, cwd, shell, argv0, uid, gid, windowsHide } = options;
    const childProcess = await importChildProcess();
    const own = await openOwnStdio(options, maxBytes);
    const nodeStdio = [stdin, 'pipe', stderr === 'inherit' ? stderr : 'pipe'];
    const stdio = nodeStdio.map((kind, fd) => own?.theirs[fd] ?? kind);
    const spawn = (): ChildProcess => {
      checkDescriptors(stdio.filter((kind) => kind === 'pipe').length, line.file);
      const child = childProcess.spawn(line.file, line.args, {
        ...{ cwd, env: line.env, shell, argv0, uid, gid, windowsHide },
        stdio: stdio as StdioOptions,
        detached: killTree && LEADS_SESSION,
        ...line.options,
      });
      if (killTree || shell || isWindowsShell(child)) killWithDescendants(child);
      return child;
    };
    return new Command(spawn, line.name, options, input, own);
  }

  /** It never throws: `startFailure` tells of that. */
  readonly openOutput = (host: FeedHost): Feed => {
    try {
      return this.start(host);
    } catch (error) {
      this.startError = error;
      return NO_OUTPUT;
    }
  };

  /** Only for a command that runs, with `stderr: 'separate'` or `'tail'`. */
  readonly openStderr = (host: FeedHost): Feed => {
    const supervisor = this.supervisor as Supervisor;
    if (this.options.stderr !== 'separate') return new TailFeed(supervisor, host);
    const open: OpenPipe = (_, ready) => new StderrFeed(this.stderr as Readable, ready);
    return new ChildFeed(supervisor, open, host, false);
  };

  /** Node's error, for a command that has no supervisor after its output was opened. */
  async startFailure(): Promise<Error> {
    const error = this.startError ?? (await once(this.child as ChildProcess, 'error'))[0];
    const { cwd, shell } = this.options;
    // Node blames the command for a bad `cwd`.
    if ((error.code === 'ENOENT' || error.code === 'ENOTDIR') && cwd && !isFolder(cwd))
      error.message += `: its cwd, '${cwd}', is not a folder`;
    else if (error.code === 'ENOENT' && !shell && /^[^\\/\s]+\s/.test(this.name))
      error.message += ': pass its arguments in an array, or shell: true';
    return error;
  }

  /** Stops what is left of the command, even after its output has ended. */
  cancel(reason: Error): void {
    if (this.supervisor) this.supervisor.cancel(reason);
    else this.closeOwnStdio();
  }

  private start(host: FeedHost): Feed {
    const { options, input, name } = this;
    const child = this.spawn().on('error', ignore);
    this.child = child;
    if (child.pid === undefined) return NO_OUTPUT;
    // A mocked `spawn` gives a child with streams of its own, and with an id that must not be signalled.
    const isStandIn = child.constructor.name !== 'ChildProcess' || !!(this.own && child.stdout);
    if (isStandIn) this.closeOwnStdio();
    const { own } = this;
    own?.closeTheirs();

    const merged = options.stderr === 'merge';
    if (options.stderr === 'inherit') child.stderr?.on('data', (chunk) => process.stderr.write(chunk));
    else if (!merged) this.stderr = own?.stderr ?? child.stderr;
    const killTree = !!options.killTree && !isStandIn;
    const supervision = { name, stderr: this.stderr, killTree, timeout: options.timeout };
    const supervisor = new Supervisor(child, options, supervision);
    this.supervisor = supervisor;

    // A command may exit without reading its input. Its exit tells whether that was a failure.
    const stdin = (own?.stdin ?? child.stdin)?.on('error', ignore) ?? null;
    // Node destroys `child.stdin` at the exit, which `feedInput` has to decide for itself.
    if (!isStandIn) child.stdin = input ? null : stdin;
    if (input && stdin) feedInput(input, stdin, supervisor);

    const open: OpenPipe = (host, ready) => {
      if (own) return own.output.open(host, ready);
      const pipes = [child.stdout, child.stderr] as Readable[];
      return new NodeStreamFeed(merged ? interleave(pipes) : pipes[0], ready);
    };
    return new ChildFeed(supervisor, open, host);
  }

  private closeOwnStdio(): void {
    this.own?.closeTheirs();
    this.own?.closeOurs();
    this.own = undefined;
  }
}

async function openOwnStdio(options: CommandOptions, maxBytes: number): Promise<OwnStdio | undefined> {
  const { platform, versions } = process;
  const merged = options.stderr === 'merge';
  if (platform === 'win32' || versions.bun || versions.deno) return undefined;
  if (platform === 'linux' && options.realPipes) return openRealPipes(options, maxBytes);
  // On macOS and the BSDs, an accepted socket inherits SO_NOSIGPIPE, so a command that writes after we have closed
  // it is not stopped. Its buffer is also only 8 KiB. There it is used only to keep merged output in order.
  return platform === 'linux' || merged ? openSocketPair(merged, maxBytes) : undefined;
}

function isFolder(path: string | URL): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}

/** Joins streams in the order in which their chunks arrive. */
function interleave(streams: Readable[]): Readable {
  const joined = new (nodeStream().PassThrough)();
  let open = streams.length;
  for (const stream of streams) {
    stream.pipe(joined, { end: false });
    joined.on('close', () => stream.destroy());
    nodeStream().finished(stream, { writable: false }, (error) => {
      if (error) joined.destroy(error);
      else if (--open === 0) joined.end();
    });
  }
  return joined;
}
