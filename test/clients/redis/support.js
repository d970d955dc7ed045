import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';
import { RedisStreams } from 'bytecatcher/redis';
import { collect, pattern } from '../../support/bytes.js';
import { CLIENTS, command } from './clients.js';
import { RedisServer } from './server.js';

export const KEY = 'job:1';
export const keyOf = (part, key = KEY) => `bytecatcher:{stream:${key}}:${part}`;

const manual = readFileSync(new URL('../../../docs/redis.md', import.meta.url), 'utf8');
export const MANUAL_ACL = /^ACL SETUSER app on >PASSWORD (.*?)\n```/ms.exec(manual)[1].split(/\s+/);

/** A Redis for one test, and the ways to use it. */
export async function setUp(t, client, config, tcp) {
  const server = await RedisServer.start({ config, tcp });
  const cleanUps = [];
  t.after(async () => {
    for (const cleanUp of cleanUps) await cleanUp();
    server.stop();
  });
  const redis = (...words) => command(server.path, ...words);

  function streamsWith(options, path = server.path, clientOptions = {}) {
    const streams = new RedisStreams(CLIENTS[client](path, clientOptions), options);
    cleanUps.push(() => streams.close());
    return streams;
  }

  async function stored(length) {
    while ((await redis('HGET', keyOf('meta'), 'length')) !== `${length}`) await setTimeout(5);
  }

  /** A publisher in a process of its own, once its key exists. */
  async function publisher(options, path = server.path) {
    const settings = JSON.stringify({ client, path, key: KEY, options });
    const child = fork(new URL('./publisher.js', import.meta.url), [settings], { execArgv: [] });
    cleanUps.push(() => child.kill('SIGKILL'));
    const result = Promise.all([once(child, 'message'), once(child, 'exit')]).then(([[report]]) => report);
    await stored(0);
    return { child, result, send: (message) => child.send(message) };
  }

  /** A way to Redis on which each connection is cut after `nextLife()` bytes, counting both directions. */
  async function unreliable(nextLife) {
    const proxy = { path: `${server.path}${cleanUps.length}`, cuts: 0 };
    const listener = createServer((near) => {
      const far = connect(server.path);
      let left = nextLife();
      for (const [from, to] of [
        [near, far],
        [far, near],
      ]) {
        from.on('error', () => {}).on('close', () => to.destroy());
        from.on('data', (bytes) => {
          if (left <= 0) return;
          if (bytes.length < left) to.write(bytes);
          else to.write(bytes.subarray(0, left), () => proxy.cuts++ + to.destroy());
          left -= bytes.length;
        });
      }
    });
    await once(listener.listen(proxy.path), 'listening');
    cleanUps.push(() => void listener.close().unref());
    return proxy;
  }

  /** A way to Redis that carries `bytesPerMs` in each direction of each connection, and can be taken down. */
  async function link(bytesPerMs = Infinity) {
    const sockets = new Set();
    let up = true;
    const listener = createServer((near) => {
      if (!up) return near.destroy();
      const far = connect(server.path);
      for (const [from, to] of [
        [near, far],
        [far, near],
      ]) {
        sockets.add(from);
        from.on('error', () => {}).on('close', () => to.destroy());
        from.on('data', async (bytes) => {
          from.pause();
          if (bytes.length > bytesPerMs) await setTimeout(bytes.length / bytesPerMs);
          to.write(bytes);
          from.resume();
        });
      }
    });
    const path = `${server.path}${cleanUps.length}`;
    cleanUps.push(() => void listener.close().unref());
    await once(listener.listen(path), 'listening');
    function turn(value) {
      up = value;
      if (!up) for (const socket of sockets) socket.destroy();
    }
    return { path, turn };
  }

  /** A stream that has begun, with the writer of its catcher. */
  async function live(streams, key = KEY) {
    const { catcher, writer } = Catcher.withWriter();
    const outcome = streams.publish(key, catcher).then(
      () => 'stored',
      (error) => error,
    );
    // A writer that is collected fails its stream.
    cleanUps.push(() => writer[Symbol.dispose]());
    await streams.open(key);
    return { catcher, writer, outcome };
  }

  const channels = () => redis('PUBSUB', 'CHANNELS');

  return { server, redis, streamsWith, stored, publisher, unreliable, link, live, channels };
}

/** Resolves once `condition` holds. The test's own timeout is the limit. */
export async function until(condition) {
  while (!(await condition())) await setTimeout(10);
}

/** Checks that the stream gives the bytes from `start` to `end`, and then ends with `code` or cleanly. */
export async function assertGives(stream, { start = 0, end, code }) {
  const { bytes, error } = await collect(await stream);
  assert.equal(error && (error.code ?? error.message), code, error?.stack);
  assert.equal(bytes.length, end - start);
  assert.ok(bytes.equals(pattern(end - start, start)), 'The bytes are wrong.');
  return error;
}
