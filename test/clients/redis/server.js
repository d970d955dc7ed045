import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';

const INSTALL =
  'There is no redis-server on the PATH. Install one: `apt-get install redis-server` on Debian or Ubuntu, ' +
  '`brew install redis` on macOS.';

/** A Redis of one's own, which listens only on a socket in a private folder. */
export class RedisServer {
  #folder = mkdtempSync(join(tmpdir(), 'redis-'));
  #child;
  path = join(this.#folder, 'redis.sock');

  static async start() {
    if (spawnSync('redis-server', ['--version']).error) throw new Error(INSTALL);
    const server = new RedisServer();
    process.on('exit', server.stop);
    await server.#run();
    return server;
  }

  /** Kills it and starts it again, with what the last `SAVE` wrote unless `withData` is false. */
  async restart({ withData }) {
    this.#child.kill('SIGKILL');
    this.#child.ref();
    await once(this.#child, 'exit');
    if (!withData) rmSync(join(this.#folder, 'dump.rdb'), { force: true });
    await this.#run();
  }

  /** While it is frozen, it keeps its connections and answers nothing. */
  freeze(frozen) {
    this.#child.kill(frozen ? 'SIGSTOP' : 'SIGCONT');
  }

  stop = () => {
    process.off('exit', this.stop);
    this.#child.kill('SIGKILL');
    rmSync(this.#folder, { recursive: true, force: true });
  };

  async #run() {
    const args = ['--port', '0', '--unixsocket', this.path, '--dir', this.#folder, '--save', ''];
    this.#child = spawn('redis-server', args, { stdio: 'ignore' });
    this.#child.unref();
    while (!(await this.#answers())) {
      if (this.#child.exitCode !== null) throw new Error(`redis-server exited with ${this.#child.exitCode}.`);
      await setTimeout(10);
    }
  }

  async #answers() {
    const socket = connect(this.path);
    socket.write('PING\r\n');
    const [reply] = await once(socket, 'data').catch(() => []);
    socket.destroy();
    return `${reply}`.startsWith('+PONG');
  }
}
