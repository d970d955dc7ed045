import type { Socket } from 'node:net';
import type { SocketFeed } from '../output/socket-feed.js';

type TheirEnd = Socket | number | undefined;

/** The connections to a command that this library makes itself. Node makes those that are left out. */
export interface OwnStdio {
  /** The command's stdin, stdout and stderr. */
  readonly theirs: [TheirEnd, TheirEnd, TheirEnd];
  readonly output: SocketFeed;
  stdin?: Socket;
  stderr?: Socket;
  /** The command has copies once it has started, and an output ends only when every copy is closed. */
  closeTheirs(): void;
  closeOurs(): void;
}
