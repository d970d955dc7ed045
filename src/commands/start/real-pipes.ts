// Node gives a child sockets where a shell gives pipes, and Linux cannot open a socket again as /dev/stdout. Node has
// no call that makes a pipe, so a shell makes them, and they are opened through /proc. A named FIFO would not do:
// opening one blocks for ever once its other end is closed.

import { closeSync, constants, fchownSync, openSync } from 'node:fs';
import { open } from 'node:fs/promises';
import type { Socket, SocketConstructorOpts } from 'node:net';
import { nodeChildProcess, nodeNet, nodeThreads } from '../../builtins.js';
import { ignore, quietly } from '../../sources/foreign.js';
import type { CommandOptions } from '../options.js';
import { SocketFeed } from '../output/socket-feed.js';
import { checkDescriptors } from './descriptors.js';
import type { OwnStdio } from './stdio.js';

/** Holds a pipe as each of the descriptors 3, 4 and 5, prints its own folder in /proc, and waits for its input to end. */
const HOLD_PIPES =
  'exec 9<&0; : | { exec 3<&0; : | { exec 4<&0; : | { exec 5<&0; cd -P /proc/self && pwd && read line <&9; }; }; }';
const [STDIN, STDOUT, STDERR] = [3, 4, 5];
const { O_RDONLY, O_WRONLY, O_NONBLOCK } = constants;

export async function openRealPipes(options: CommandOptions, maxBytes: number): Promise<OwnStdio> {
  const { stdin, stderr = 'tail', uid } = options;
  const theirs: number[] = [];
  const ours = new Set<Socket>();
  const closeTheirs = (): void => {
    for (const fd of theirs.splice(0)) closeSync(fd);
  };
  const closeOurs = (): void => {
    for (const socket of ours) socket.destroy();
  };
  const { folder, release } = await holdPipes();
  // Each end is opened by itself, so that making one non-blocking leaves the others as they are.
  const theirEnd = (pipe: number, flags: number): number => {
    const fd = openSync(`${folder}/fd/${pipe}`, flags);
    theirs.push(fd);
    if (uid !== undefined) quietly(() => fchownSync(fd, uid, -1));
    return fd;
  };
  const ourEnd = (pipe: number, flags: number): Promise<number> =>
    openForSocket(`${folder}/fd/${pipe}`, flags | O_NONBLOCK);
  const toSocket = (options: SocketConstructorOpts & { onread?: unknown }): Socket => {
    const socket = new (nodeNet().Socket)({ readable: true, writable: false, ...options });
    // A closed socket still refers to the memory that it read into.
    ours.add(socket.on('error', ignore).on('close', () => ours.delete(socket)));
    return socket;
  };
  try {
    // A pipe with no writer has ended, so theirs is opened before ours is read.
    const stdio: OwnStdio['theirs'] = [undefined, theirEnd(STDOUT, O_WRONLY), undefined];
    const fd = await ourEnd(STDOUT, O_RDONLY);
    const output = new SocketFeed((onread) => toSocket({ fd, onread }), maxBytes);
    const pipes: OwnStdio = { theirs: stdio, output, closeTheirs, closeOurs };
    if (stderr !== 'inherit') stdio[2] = theirEnd(stderr === 'merge' ? STDOUT : STDERR, O_WRONLY);
    if (stderr === 'tail' || stderr === 'separate')
      pipes.stderr = toSocket({ fd: await ourEnd(STDERR, O_RDONLY) });
    if (stdin === 'pipe') {
      stdio[0] = theirEnd(STDIN, O_RDONLY);
      pipes.stdin = toSocket({ fd: await ourEnd(STDIN, O_WRONLY), readable: false, writable: true });
    }
    return pipes;
  } catch (error) {
    closeTheirs();
    closeOurs();
    throw error;
  } finally {
    await release();
  }
}

function holdPipes(): Promise<{ folder: string; release(): Promise<void> }> {
  checkDescriptors(3, '/bin/sh');
  return new Promise((resolve, reject) => {
    let onClose = ignore;
    const closed = new Promise<void>((resolve) => {
      onClose = resolve;
    });
    // Not `spawn`, which a test may have mocked in order to stand in for the command.
    const shell = nodeChildProcess().execFile(
      '/bin/sh',
      ['-c', HOLD_PIPES],
      { cwd: '/', env: {} },
      (cause) => {
        const error = new Error('realPipes needs /bin/sh and /proc, and could not make its pipes.', {
          cause,
        });
        reject(Object.assign(error, typeof cause?.code === 'string' && { code: cause.code }));
        onClose();
      },
    );
    const release = (): Promise<void> => {
      shell.stdin?.on('error', ignore).end('\n');
      return closed;
    };
    shell.stdout?.once('data', (line: string) => resolve({ folder: line.trimEnd(), release }));
  });
}

/**
 * Opens a descriptor that a socket will close. When a worker exits, Node closes all that it opened with `openSync`
 * and did not close with `closeSync`, and by then the number may be another file's. A `FileHandle` is not on that list.
 */
async function openForSocket(path: string, flags: number): Promise<number> {
  if (nodeThreads().isMainThread) return openSync(path, flags);
  const file = await open(path, flags);
  for (const key of Object.getOwnPropertySymbols(file)) {
    const handle = Reflect.get(file, key);
    if (typeof handle?.releaseFD !== 'function') continue;
    const { fd } = file;
    handle.releaseFD();
    return fd;
  }
  await file.close();
  throw new Error('This runtime cannot give a worker realPipes. Start the command from the main thread.');
}
