import type { ChildProcess } from 'node:child_process';
import { existsSync, rmSync } from 'node:fs';
import type { Writable } from 'node:stream';
import { checkOptions } from '../checks.js';
import { COMMAND_CHECKS, type CommandOptions } from '../commands/options.js';
import { KEPT_BYTES } from '../commands/output/stderr.js';
import { ArrivalLog, type RunArrivals } from '../commands/run/arrivals.js';
import type { LogCatcher, RunOutput } from '../commands/run/log-cursor.js';
import { createRun, type Running } from '../commands/run/run.js';
import { Command, checkCommandLine } from '../commands/start/command.js';
import type { InputCursor } from '../commands/start/input.js';
import { closedError } from '../errors.js';
import type { OpenFeed } from '../sources/feed.js';
import { hasMethod, quietly } from '../sources/foreign.js';
import { prepareSource, type Source } from '../sources/source.js';
import { createFilled, overwriteFile } from './create.js';
import type { Owner } from './filling/owner.js';
import { type CatcherOptions, FROM_CHECKS, resolveSettings, type Settings } from './options.js';

/** The options of `Catcher.spawn`: those of any catcher, and those of a command. */
export interface SpawnOptions<State = undefined> extends CatcherOptions<State>, CommandOptions {
  /**
   * A string, a catcher, a cursor or any source, for the command's stdin. A catcher is read from offset 0, and stays
   * open. Anything else is taken over. If it fails, the command is stopped, and the output fails with it.
   */
  input?: string | Source | undefined;
}

export type StderrMode = CommandOptions['stderr'];
export type StdinMode = CommandOptions['stdin'];

/** As in Node's `spawn`, `args` may be left out before the options. */
export type SpawnArguments<State, Mode, Stdin = StdinMode> =
  | [
      args?: readonly string[] | undefined,
      options?: (SpawnOptions<State> & { stderr?: Mode; stdin?: Stdin }) | undefined,
    ]
  | [options: SpawnOptions<State> & { stderr?: Mode; stdin?: Stdin }];

export type ChildWith<Stdin> = [Stdin] extends ['pipe'] ? ChildProcess & { stdin: Writable } : ChildProcess;

type ToCatcher = (owner: Owner) => LogCatcher;
type AnyRun = Running<LogCatcher, LogCatcher | undefined>;

interface SpawnPlan {
  readonly options: SpawnOptions<unknown>;
  readonly output: Settings;
  readonly stderr: Settings | undefined;
}

const CHECKS = { ...FROM_CHECKS, ...COMMAND_CHECKS, input: (value: unknown) => value as Source };
const INPUT_WINDOW = { retain: 'unread', whenFull: 'wait', maxBytes: 1024 * 1024 };
let tailSettings: Settings | undefined;

/** Starts a command, and puts a catcher on each of its outputs. Bad input is refused before anything starts. */
export async function spawn(
  toCatcher: ToCatcher,
  file: unknown,
  [first, second]: unknown[],
): Promise<AnyRun> {
  const argsLeftOut = second === undefined && typeof first === 'object' && !!first && !Array.isArray(first);
  const [args = [], given] = argsLeftOut ? [[], first] : [first, second];
  const plan = planOf(given);
  const line = checkCommandLine(file, args, plan.options);
  // Before any `await`, during which the input could lose bytes.
  const input = openInput(toCatcher, plan.options.input);
  try {
    const command = await Command.prepare(line, plan.options, input, plan.output.policy.maxBytes);
    return start(toCatcher, command, plan) ?? (await Promise.reject(await command.startFailure()));
  } catch (error) {
    input?.close();
    throw error;
  }
}

/** A run over a stand-in for a child that has started. */
export function adoptAsRun(toCatcher: ToCatcher, child: ChildProcess, given: unknown): AnyRun {
  const plan = planOf(given);
  const input = openInput(toCatcher, plan.options.input);
  try {
    const command = new Command(() => child, child.spawnfile, { ...plan.options, killTree: false }, input);
    const run = start(toCatcher, command, plan);
    if (!run) throw new TypeError('A command that could not be started has no run.');
    return run;
  } catch (error) {
    input?.close();
    throw error;
  }
}

function planOf(given: unknown): SpawnPlan {
  const options: SpawnOptions<unknown> = { ...checkOptions(given, CHECKS) };
  const output = resolveSettings(given, true, CHECKS);
  if (options.input !== undefined) {
    if (options.stdin !== undefined) {
      throw new TypeError(
        `input contradicts stdin: '${options.stdin}', as it is the command's stdin. Leave one of them out.`,
      );
    }
    options.stdin = 'pipe';
  }
  if (options.stderr === 'merge' || options.stderr === 'inherit')
    return { options, output, stderr: undefined };
  if (options.stderr === 'separate')
    return { options, output, stderr: resolveSettings(forStderr(options), true) };
  tailSettings ??= resolveSettings({ whenFull: 'drop-oldest', maxBytes: KEPT_BYTES }, true);
  return { options, output, stderr: tailSettings };
}

/** Gives `undefined`, and leaves nothing open, if the command could not be started. */
function start(toCatcher: ToCatcher, command: Command, plan: SpawnPlan): AnyRun | undefined {
  const shared: RunArrivals = { logs: [], order: 0, time: 0 };
  const outputs: RunOutput[] = [];
  const open = (stream: RunOutput['stream'], openFeed: OpenFeed, settings: Settings): Owner => {
    const arrivals = new ArrivalLog(shared);
    const { owner } = createFilled(openFeed, settings, false, arrivals.observe.bind(arrivals));
    outputs.push({ stream, catcher: toCatcher(owner), arrivals, optional: stream === 'stderr' });
    return owner;
  };
  const { file, signal } = plan.output;
  const isNewFile = file !== undefined && !existsSync(file);
  let run: AnyRun | undefined;
  try {
    signal?.throwIfAborted();
    // The catcher starts the command only once it has opened its `file`, which may fail.
    const owner = open('stdout', command.openOutput, plan.output);
    const { child, supervisor } = command;
    if (!child || !supervisor) return undefined;
    if (plan.stderr) open('stderr', command.openStderr, plan.stderr);
    overwriteFile(owner);
    run = createRun(child, supervisor, outputs, plan.options.stderr === 'separate');
    return run;
  } finally {
    if (!run) {
      for (const { catcher } of outputs) catcher.close();
      command.cancel(closedError('catcher'));
      if (isNewFile && outputs.length > 0) quietly(() => rmSync(file));
    }
  }
}

/** Catchers and cursors are known by their shape, as they may be of the other build. */
function openInput(toCatcher: ToCatcher, input: unknown): InputCursor | undefined {
  if (input === undefined) return undefined;
  if (hasMethod(input, 'borrowChunk') && hasMethod(input, 'readChunk')) return input as InputCursor;
  if (hasMethod(input, 'cursor') && hasMethod(input, 'readAt')) return (input as LogCatcher).cursor({});
  const { open, eager } = prepareInput(typeof input === 'string' ? Buffer.from(input) : input);
  const catcher = toCatcher(createFilled(open, resolveSettings(INPUT_WINDOW, eager), false).owner);
  const cursor = catcher.cursor({});
  return { readChunk: () => cursor.readChunk(), close: () => catcher.close() };
}

function prepareInput(input: unknown): ReturnType<typeof prepareSource> {
  try {
    return prepareSource(input);
  } catch (error) {
    const message = `input must be a string, a catcher, a cursor or a source. ${(error as Error).message}`;
    throw new TypeError(message, { cause: error });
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
