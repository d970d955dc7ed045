import { spawn, spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';

const INSTALL =
  'There is no redis-server on the PATH. Install one: `apt-get install redis-server` on Debian or Ubuntu, ' +
  '`brew install redis` on macOS.';

const running = new Set();
process.on('exit', () => {
  for (const server of running) server.stop();
});

/** A Redis of one's own. It listens on a socket in a private folder, and on a port of loopback only if told to. */
export class RedisServer {
  #folder = mkdtempSync(join(tmpdir(), 'redis-'));
  #child;
  path = join(this.#folder, 'redis.sock');

  #args;
  port;

  /** `config` is more lines for its configuration file. */
  static async start({ config = [], tcp = false, sentinel = false } = {}) {
    if (spawnSync('redis-server', ['--version']).error) throw new Error(INSTALL);
    const server = new RedisServer();
    running.add(server);
    server.port = tcp ? await freePort() : 0;
    const file = join(server.#folder, 'redis.conf');
    const place = [
      `port ${server.port}`,
      'bind 127.0.0.1',
      `unixsocket ${server.path}`,
      `dir ${server.#folder}`,
    ];
    writeFileSync(file, [...place, ...(sentinel ? [] : ['save ""']), ...config, ''].join('\n'));
    server.#args = sentinel ? [file, '--sentinel'] : [file];
    await server.#run();
    return server;
  }

  async kill() {
    if (this.#child.signalCode) return;
    this.#child.kill('SIGKILL');
    this.#child.ref();
    await once(this.#child, 'exit');
  }

  /** Kills it and starts it again, with what the last `SAVE` wrote unless `withData` is false. */
  async restart({ withData }) {
    await this.kill();
    if (!withData) rmSync(join(this.#folder, 'dump.rdb'), { force: true });
    await this.#run();
  }

  /** While it is frozen, it keeps its connections and answers nothing. */
  freeze(frozen) {
    this.#child.kill(frozen ? 'SIGSTOP' : 'SIGCONT');
  }

  stop = () => {
    running.delete(this);
    this.#child?.kill('SIGKILL');
    rmSync(this.#folder, { recursive: true, force: true, maxRetries: 5 });
  };

  async #run() {
    this.#child = spawn('redis-server', this.#args, { stdio: 'ignore' });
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
    return /^(\+PONG|-NOAUTH)/.test(`${reply}`);
  }
}

const taken = new Set();

/** A cluster's node also listens 10,000 above it. Both are below the ports that the system hands out. */
async function freePort() {
  for (;;) {
    const port = randomInt(12_000, 22_000);
    if (taken.has(port)) continue;
    taken.add(port);
    if ((await isFree(port)) && (await isFree(port + 10_000))) return port;
  }
}

function isFree(port) {
  const listener = createServer().listen(port, '127.0.0.1');
  return once(listener, 'listening').then(
    () => once(listener.close(), 'close'),
    () => false,
  );
}
