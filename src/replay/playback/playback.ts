import type { ChildProcessWithoutNullStreams, SpawnOptions as NodeSpawnOptions } from 'node:child_process';
import type { Readable } from 'node:stream';
import { type Run, runOver } from '../../catcher/catcher.js';
import type { SpawnOptions, StderrMode, StdinMode } from '../../catcher/spawn.js';
import { fromPlainError } from '../../plain-error.js';
import { ignore } from '../../sources/foreign.js';
import type { RecordedContents } from '../contents.js';
import { isSpawnFailure } from '../stored-error.js';
import { PlayedChild } from './child.js';
import type { PlayOptions } from './options.js';
import { type PlaybackObserver, Player } from './player.js';
import { toResponse } from './response.js';
import { toIterator, toReadable, toWebStream } from './streams.js';

/**
 * A recording, ready to be played in any form. Each call or loop plays it from the start. Every chunk arrives by
 * itself, and is the consumer's own.
 *
 * @example
 * for await (const chunk of recording.play({ chunks: 1 })) parser.write(chunk);
 */
export interface Playback extends AsyncIterable<Buffer<ArrayBuffer>> {
  /** A Node stream. For a command it has stdout, and fails after the last byte if the command did. */
  toReadable(): Readable;
  /** A web byte stream, of the same bytes. */
  toWebStream(): ReadableStream<Uint8Array<ArrayBuffer>>;
  /**
   * A stand-in for what `fetch` gives, with the recorded status and headers, or else 200 and none. The body is
   * decoded if it was compressed. It fails with a `TypeError`, whose `cause` is the stream's failure.
   */
  toResponse(): Response;
  /**
   * A stand-in for what `spawn` returns. What is written to its `stdin` is dropped.
   *
   * @param spawnOptions Those that the mocked `spawn` was given. `timeout`, `signal`, `killSignal` and `stdio` count.
   *
   * @example
   * vi.mocked(spawn).mockImplementation((_command, _args, options) => recording.play().toChild(options));
   */
  toChild(spawnOptions?: NodeSpawnOptions): ChildProcessWithoutNullStreams;
  /** As a callback, such as a stand-in for `spawn`. */
  toChild(): ChildProcessWithoutNullStreams;
  /**
   * A stand-in for what `Catcher.spawn` gives, with the same options. Those that only say how a command is started,
   * such as `cwd`, have no effect. For a command that could not be started, it throws that error.
   *
   * @example
   * const run = build.play({ endAt: 100, exit: 'SIGKILL' }).toRun({ stderr: 'separate' });
   */
  toRun<State = undefined, Mode extends StderrMode = StderrMode, Stdin extends StdinMode = StdinMode>(
    options?: SpawnOptions<State> & { stderr?: Mode; stdin?: Stdin },
  ): Run<State, Mode, Stdin>;
}

export function createPlayback(
  contents: RecordedContents,
  options: PlayOptions,
  observer?: PlaybackObserver,
): Playback {
  const { head, ending } = contents;
  const play = (): Player => new Player(contents, options, false, observer);
  const cannotStart = ending.kind === 'error' && isSpawnFailure(ending.error) && options.exit === undefined;
  const playChild = (spawnOptions?: NodeSpawnOptions): ChildProcessWithoutNullStreams => {
    const child = new PlayedChild(
      new Player(contents, options, true, observer),
      !cannotStart,
      spawnOptions ?? {},
    );
    for (const emitter of [child, child.stdout, child.stderr]) if (emitter) observer?.onEmitter(emitter);
    return child as unknown as ChildProcessWithoutNullStreams;
  };
  return {
    [Symbol.asyncIterator]: () => toIterator(play()),
    toReadable() {
      const stream = toReadable(play());
      observer?.onEmitter(stream);
      return stream;
    },
    toWebStream: () => toWebStream(play()),
    toResponse: () => toResponse(play, options, head),
    toChild: playChild,
    toRun(runOptions) {
      if (cannotStart) throw fromPlainError(ending.error);
      const hasStdin = runOptions?.stdin === 'pipe' || runOptions?.input !== undefined;
      const child = playChild({ stdio: [hasStdin ? 'pipe' : 'ignore'] });
      try {
        return runOver(child, runOptions) as never;
      } catch (error) {
        child.on('error', ignore).kill();
        throw error;
      }
    },
  };
}
