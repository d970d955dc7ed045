import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import type { Feed, FeedHost, PreparedSource } from '../../sources/feed.js';
import { checkUnowned, hasMethod, isNodeReadable, isThenable } from '../../sources/foreign.js';
import { checkNodeStream, NodeStreamFeed } from '../../sources/streams/node-stream.js';
import { isWindowsShell, killWithDescendants } from '../../windows/kill.js';
import { type Child, hasExited, neverStarted } from '../child.js';
import { CHILD_CHECKS, type ChildOptions } from '../options.js';
import { ChildFeed } from '../output/child-feed.js';
import { NO_OUTPUT } from '../output/pipe.js';
import { StderrFeed, tailOf } from '../output/stderr.js';
import { Supervisor } from '../supervisor.js';
import { asChild, isFromLibrary } from './libraries.js';

const CHILD_OPTIONS = Object.keys(CHILD_CHECKS) as Array<keyof ChildOptions>;

/** Checks a process or one of its pipes. Any other source gives `undefined`. */
export function prepareChild(source: unknown, options: ChildOptions): PreparedSource | undefined {
  const child = asChild(source);
  if (child) {
    checkChild(child);
    return { open: (host) => adopt(child, options, host), eager: true };
  }
  // A promise may still bring a child.
  const option = CHILD_OPTIONS.find((name) => options?.[name] !== undefined);
  if (option && !isThenable(source)) {
    throw new TypeError(
      `${option} has no effect unless the source is a child process. Pass the child itself.`,
    );
  }
  if (!isNodeReadable(source) || !(isPipe(source) || tailOf(source))) return undefined;
  checkPipe(source);
  return { open: (host) => new StderrFeed(source, () => host.ready(), host), eager: !!tailOf(source) };
}

function adopt(child: Child, options: ChildOptions, host: FeedHost): Feed {
  if (isWindowsShell(child) && 'stdio' in child) killWithDescendants(child as ChildProcess);
  return new ChildFeed(new Supervisor(child, options), (_, ready) => openStdout(child, ready), host);
}

function openStdout(child: Child, ready: () => void): Feed {
  const { stdout } = child;
  return neverStarted(child) || !stdout || stdout.readableEnded
    ? NO_OUTPUT
    : new NodeStreamFeed(stdout, ready);
}

function checkChild(child: Child): void {
  checkUnowned(child, 'The child process');
  // That is the stream's failure, and no misuse.
  if (neverStarted(child)) return;
  const { stdout } = child;
  if (!stdout) {
    throw new TypeError(
      "The child process has no piped stdout, or something else is reading it. Spawn it with stdio[1] set to 'pipe'.",
    );
  }
  checkUnowned(stdout, "The child's stdout");
  if (isFromLibrary(child) ? stdout.readableDidRead : hasExited(child) && isDiscarding(stdout)) {
    throw new TypeError(
      "The start of the child's output is gone: Node discards it at the exit, and process libraries read it. " +
        'Call Catcher.from() straight after spawn(), with no await in between.',
    );
  }
  const wroteNothing = stdout.readableEnded && !stdout.readableDidRead;
  if (!wroteNothing) checkNodeStream(stdout, "The child's stdout");
}

/** The same loss as in `checkChild`, for a pipe that is passed alone. */
function checkPipe(stream: Readable): void {
  checkNodeStream(stream, 'The source stream');
  if (tailOf(stream)?.hasLostBytes) {
    throw new TypeError(
      "The start of the child's stderr is gone, as the child's catcher drains it. Pass it straight after spawn().",
    );
  }
  if (!isDiscarding(stream)) return;
  throw new TypeError(
    "The source stream is flowing with no listener, so it discards its data, as a child's stdout does once the " +
      'child has exited. Pass it straight after spawn(); or, after reading a part of it, pause() it first.',
  );
}

/** A child's pipe is a socket with no address, or on Bun a plain stream that has a socket's `unref`. */
function isPipe(stream: Readable): boolean {
  const { remoteFamily, connecting } = stream as Socket;
  return hasMethod(stream, 'unref') && remoteFamily === undefined && !connecting;
}

function isDiscarding(stream: Readable): boolean {
  return stream.readableDidRead && stream.readableFlowing === true && stream.listenerCount('data') === 0;
}
