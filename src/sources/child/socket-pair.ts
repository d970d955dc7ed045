import { once } from 'node:events';
import { mkdtempSync, rmdirSync, unlinkSync } from 'node:fs';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Backlog } from '../backlog.js';
import type { Feed } from '../feed.js';
import { ignore, quietly } from '../foreign.js';

/** The system cuts a longer socket path short, which could put it outside its private folder. */
const MAX_PATH_BYTES = 103;
/** More than a socket holds, so that one read empties it. */
const READ_BYTES = 256 * 1024;

/**
 * Every socket of this thread reads here, and its bytes are copied out at once. Memory that the system is about to
 * write to must never be lent to a reader, who could detach it and so have it freed.
 */
let scratch: Buffer | undefined;

/** Two connected sockets: one for a command to write to, and the feed that reads what it writes. */
export interface SocketPair {
  readonly theirs: Socket;
  readonly ours: SocketFeed;
}

/**
 * Node reads the pipes that it makes 64 KiB at a time, and cannot give a child one pipe as
 * both stdout and stderr. A pair of our own does better at both. Gives `undefined` where none can be had.
 */
export async function openSocketPair(): Promise<SocketPair | undefined> {
  if (process.platform === 'win32' || process.versions.bun || process.versions.deno) return undefined;
  const server = createServer({ pauseOnConnect: true }).on('error', ignore);
  let ours: SocketFeed | undefined;
  try {
    ours = connectPrivately(server);
    if (!ours) return undefined;
    // With no descriptor left to accept it, the connection is closed.
    ours.ready = () => server.emit('error', new Error('The connection was lost.'));
    const [theirs] = await once(server, 'connection');
    return { theirs, ours };
  } catch {
    ours?.cancel();
    return undefined;
  } finally {
    server.close();
  }
}

/** Only this user can enter the folder, and it is gone again before any other code runs. */
function connectPrivately(server: Server): SocketFeed | undefined {
  const folder = mkdtempSync(join(tmpdir(), 'bytecatcher-'));
  const path = join(folder, 'output.sock');
  try {
    if (Buffer.byteLength(path) > MAX_PATH_BYTES) return undefined;
    // Without `exclusive`, a cluster worker would have its primary listen.
    return server.listen({ path, exclusive: true }).listening ? new SocketFeed(path) : undefined;
  } finally {
    quietly(() => unlinkSync(path));
    rmdirSync(folder);
  }
}

/** Reads a socket in large pieces, and only while they are being taken. */
export class SocketFeed implements Feed {
  readonly stable = true;
  /** Called as `FeedHost.ready` is. */
  ready: () => void = ignore;

  private readonly socket: Socket;
  private readonly backlog = new Backlog();
  private paused = false;

  constructor(path: string) {
    scratch ??= Buffer.allocUnsafeSlow(READ_BYTES);
    this.socket = connect({ path, onread: { buffer: scratch, callback: this.onRead } });
    this.socket.on('end', this.onEnd).on('error', this.onEnd);
  }

  pull(): Uint8Array | null | undefined {
    const chunk = this.backlog.take();
    if (chunk === undefined && this.paused) {
      this.paused = false;
      this.socket.resume();
    }
    return chunk;
  }

  cancel(): void {
    this.socket.destroy();
  }

  /** Says whether to go on reading. */
  private readonly onRead = (count: number, bytes: Uint8Array): boolean => {
    this.backlog.add(Buffer.from(bytes.subarray(0, count)));
    this.ready();
    this.paused = this.backlog.length > 0;
    return !this.paused;
  };

  private readonly onEnd = (error?: Error): void => {
    if (error) this.backlog.fail(error);
    else this.backlog.end();
    this.socket.destroy();
    this.ready();
  };
}
