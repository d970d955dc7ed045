import { once } from 'node:events';
import { mkdtempSync, rmdirSync, unlinkSync } from 'node:fs';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ignore, quietly } from '../../sources/foreign.js';
import { SocketFeed } from '../output/socket-feed.js';

/** The system cuts a longer socket path short, which could put it outside its private folder. */
const MAX_PATH_BYTES = 103;

/** Two connected sockets: one for a command to write to, and the feed that reads what it writes. */
export interface SocketPair {
  readonly theirs: Socket;
  readonly ours: SocketFeed;
}

/**
 * Node reads the pipes that it makes 64 KiB at a time, and cannot give a child one pipe as
 * both stdout and stderr. A pair of our own does better at both. Gives `undefined` where none can be had.
 */
export async function openSocketPair(maxBytes: number): Promise<SocketPair | undefined> {
  if (process.platform === 'win32' || process.versions.bun || process.versions.deno) return undefined;
  const server = createServer({ pauseOnConnect: true }).on('error', ignore);
  let ours: SocketFeed | undefined;
  try {
    ours = connectPrivately(server, maxBytes);
    if (!ours) return undefined;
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
function connectPrivately(server: Server, maxBytes: number): SocketFeed | undefined {
  const folder = mkdtempSync(join(tmpdir(), 'bytecatcher-'));
  const path = join(folder, 'output.sock');
  try {
    if (Buffer.byteLength(path) > MAX_PATH_BYTES) return undefined;
    // Without `exclusive`, a cluster worker would have its primary listen.
    if (!server.listen({ path, exclusive: true }).listening) return undefined;
    // With no descriptor left to accept it, the connection is closed, and the server says nothing.
    const onClose = (): boolean => server.emit('error', new Error('The connection was lost.'));
    return new SocketFeed((onread) => connect({ path, onread }).on('close', onClose), maxBytes);
  } finally {
    quietly(() => unlinkSync(path));
    rmdirSync(folder);
  }
}
