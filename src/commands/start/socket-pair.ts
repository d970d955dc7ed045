import { once } from 'node:events';
import { mkdtempSync, rmdirSync, unlinkSync } from 'node:fs';
import type { Server } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { nodeNet } from '../../builtins.js';
import { ignore, quietly } from '../../sources/foreign.js';
import { SocketFeed } from '../output/socket-feed.js';
import type { OwnStdio } from './stdio.js';

/** The system cuts a longer socket path short, which could put it outside its private folder. */
const MAX_PATH_BYTES = 103;

/**
 * Node reads the pipes that it makes 64 KiB at a time, and cannot give a child one pipe as
 * both stdout and stderr. A pair of our own does better at both. Gives `undefined` where none can be had.
 */
export async function openSocketPair(merged: boolean, maxBytes: number): Promise<OwnStdio | undefined> {
  const server = nodeNet().createServer({ pauseOnConnect: true }).on('error', ignore);
  let ours: SocketFeed | undefined;
  try {
    ours = connectPrivately(server, maxBytes);
    if (!ours) return undefined;
    const [theirs] = await once(server, 'connection');
    const output = ours;
    return {
      theirs: [undefined, theirs, merged ? theirs : undefined],
      output,
      closeTheirs: () => theirs.destroy(),
      closeOurs: () => output.cancel(),
    };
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
    return new SocketFeed((onread) => nodeNet().connect({ path, onread }).on('close', onClose), maxBytes);
  } finally {
    quietly(() => unlinkSync(path));
    rmdirSync(folder);
  }
}
