import type { ChildProcess } from 'node:child_process';
import { existsSync, rmSync } from 'node:fs';
import { checkOptions } from '../checks.js';
import type { Exit } from '../commands/exit-status.js';
import { COMMAND_CHECKS, type CommandOptions } from '../commands/options.js';
import { Command } from '../commands/start/command.js';
import { closedError } from '../errors.js';
import type { OpenFeed } from '../sources/feed.js';
import { quietly } from '../sources/foreign.js';
import { createFilled, overwriteFile } from './create.js';
import type { Owner } from './filling/owner.js';
import { type CatcherOptions, FROM_CHECKS, resolveSettings, type Settings } from './options.js';

export interface SpawnOptions<State = undefined> extends CatcherOptions<State>, CommandOptions {}

export type StderrMode = CommandOptions['stderr'];

/** As in Node's `spawn`, `args` may be left out before the options. */
export type SpawnArguments<State, Mode> =
  | [args?: readonly string[] | undefined, options?: (SpawnOptions<State> & { stderr?: Mode }) | undefined]
  | [options: SpawnOptions<State> & { stderr?: Mode }];

export interface Running<Output, Stderr> extends Disposable {
  /** The command's stdout. It fails, after the last byte, if the command does. */
  readonly output: Output;
  /** With `stderr: 'separate'`, a catcher that ends as `output` does. */
  readonly stderr: Stderr;
  /** For its `pid`, `stdin` and `kill()`. Its stdout and stderr are taken. */
  readonly child: ChildProcess;
  /** It never rejects. Output may still be on its way when it resolves. */
  readonly exited: Promise<Exit>;
  /** Stops the command if it still runs, and closes the catchers. */
  close(): void;
}

const CHECKS = { ...FROM_CHECKS, ...COMMAND_CHECKS };

/** Starts a command, and puts a catcher on each of its outputs. Bad input is refused before anything starts. */
export async function spawn<Catcher extends { close(): void }>(
  toCatcher: (owner: Owner) => Catcher,
  file: unknown,
  [first, second]: unknown[],
): Promise<Running<Catcher, Catcher | undefined>> {
  const argsLeftOut = second === undefined && typeof first === 'object' && !!first && !Array.isArray(first);
  const [args = [], given] = argsLeftOut ? [[], first] : [first, second];
  const options = checkOptions(given, CHECKS);
  const settings = resolveSettings(given, true, CHECKS);
  const stderrSettings = options.stderr === 'separate' && resolveSettings(forStderr(options), true);
  const command = await Command.prepare(file, args, options, settings.policy.maxBytes);

  const catchers: Catcher[] = [];
  const open = (openFeed: OpenFeed, settings: Settings): Owner => {
    const { owner } = createFilled(openFeed, settings, false);
    catchers.push(toCatcher(owner));
    return owner;
  };
  const close = (): void => {
    for (const catcher of catchers) catcher.close();
    command.stop(closedError('catcher'));
  };
  const newFile = settings.file && !existsSync(settings.file) ? settings.file : undefined;
  try {
    settings.signal?.throwIfAborted();
    // The catcher starts the command only once it has opened its `file`, which may fail.
    const owner = open(command.openOutput, settings);
    if (stderrSettings && command.isRunning) open(command.openStderr, stderrSettings);
    const { child, exited } = await command.started();
    overwriteFile(owner);
    return { output: catchers[0], stderr: catchers[1], child, exited, close, [Symbol.dispose]: close };
  } catch (error) {
    close();
    if (newFile && catchers.length > 0) quietly(() => rmSync(newFile));
    throw error;
  }
}

/** The options that limit memory. Those that describe the output, such as `transform`, are not for stderr. */
function forStderr(options: CatcherOptions<unknown>): CatcherOptions {
  const { readAhead, retain, maxBytes, gracePeriod, spillDirectory, maxDiskBytes, maxCursors, signal } =
    options;
  // With a file, `maxBytes` is only the size of a cache, and must not become a limit.
  const whenFull = options.file ? 'spill' : options.whenFull;
  return {
    readAhead,
    retain,
    maxBytes,
    whenFull,
    gracePeriod,
    spillDirectory,
    maxDiskBytes,
    maxCursors,
    signal,
  };
}
