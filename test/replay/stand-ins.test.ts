// Each test runs on the real thing and on the playback of its recording, with the same expectations.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { get } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { Catcher } from 'bytecatcher';
import { Recording } from 'bytecatcher/replay';
import { describe, expect, onTestFinished, test } from 'vitest';
import { thrown } from '../support/steps.js';
import { has, nodeCommand } from '../support/system.js';
import { drain, eventsOf, serve } from './support.js';

const FAILS = nodeCommand("console.log('out'); console.error('why'); process.exitCode = 3");
const SUCCEEDS = nodeCommand("console.log('out')");
const WAITS = nodeCommand("console.log('ready'); setInterval(() => {}, 1000)");
const MISSING = [join('no', 'such', 'command'), []];

const recordings = new Map();

/** The playback of a command. One that never ends cannot be recorded, so that one is written by hand. */
async function playbackOf(command, start) {
  if (command === WAITS) return Recording.of(['ready\n']).play({ stallAt: 6 });
  if (!recordings.has(start)) recordings.set(start, new Map());
  const known = recordings.get(start);
  if (!known.has(command)) known.set(command, await Recording.record(start(...command)));
  return known.get(command).play();
}

describe.each([
  ['a real child', async (command) => (options) => spawn(...command, options)],
  [
    'toChild()',
    async (command) => {
      const playback = await playbackOf(command, spawn);
      return (options) => playback.toChild(options);
    },
  ],
])('%s', (_, prepare) => {
  /** Calls `use` in the turn that starts the child, as code that spawns one does. */
  const withChild = async (command, use, options = {}) => {
    const child = (await prepare(command))(options);
    onTestFinished(() => child.pid && child.kill('SIGKILL'));
    return use(child);
  };

  test('starts, writes, exits and closes', () =>
    withChild(FAILS, async (child) => {
      expect(child).toMatchObject({
        pid: expect.any(Number),
        exitCode: null,
        signalCode: null,
        killed: false,
      });
      expect(child.stdio).toEqual([child.stdin, child.stdout, child.stderr]);
      const events = await eventsOf(child);
      expect([events.shift(), events.pop()]).toEqual(['spawn', 'close 3 null']);
      expect(events.sort()).toEqual(['exit 3 null', 'stderr why\n', 'stdout out\n']);
      expect([child.exitCode, child.kill(), child.killed]).toEqual([3, false, false]);
    }));

  test('has closed all three pipes at the end, though nobody used them', () =>
    withChild(SUCCEEDS, async (child) => {
      await Promise.all([once(child, 'close'), once(child.stdin, 'close')]);
      expect(child.stdio.map((pipe) => pipe.destroyed)).toEqual([true, true, true]);
      const error = await new Promise((resolve) => child.stdin.write('late', resolve));
      expect(error.code).toBe('ERR_STREAM_DESTROYED');
    }));

  test('closes after its reader has left', () =>
    withChild(WAITS, async (child) => {
      for await (const _ of child.stdout) break;
      child.kill();
      expect(await once(child, 'close')).toEqual([null, 'SIGTERM']);
    }));

  test.runIf(has.signals()).each([
    [(child) => child.kill(9), 'SIGKILL'],
    [(child) => child.kill('sigint'), 'SIGINT'],
    [(child) => child[Symbol.dispose](), 'SIGTERM'],
  ])('is killed by %s', (kill, signal) =>
    withChild(WAITS, async (child) => {
      await once(child.stdout, 'data');
      expect(thrown(() => child.kill('SIGNOPE')).code).toBe('ERR_UNKNOWN_SIGNAL');
      kill(child);
      expect([child.killed, child.signalCode]).toEqual([true, null]);
      expect(await once(child, 'exit')).toEqual([null, signal]);
    }),
  );

  test('answers an abort', () => {
    const controller = new AbortController();
    const use = async (child) => {
      const events = eventsOf(child);
      await once(child.stdout, 'data');
      controller.abort();
      expect((await events).slice(2)).toEqual(['error ABORT_ERR', 'exit null SIGTERM', 'close null SIGTERM']);
    };
    return withChild(WAITS, use, { signal: controller.signal });
  });

  test('obeys timeout and killSignal', () =>
    withChild(WAITS, async (child) => expect(await once(child, 'close')).toEqual([null, 'SIGKILL']), {
      timeout: 1,
      killSignal: 'SIGKILL',
    }));

  test('has no pipe where stdio has none', () => {
    const use = async (child) => {
      expect([child.stdin, child.stderr]).toEqual([null, null]);
      expect(await Promise.all([text(child.stdout), once(child, 'close')])).toEqual(['out\n', [3, null]]);
    };
    return withChild(FAILS, use, { stdio: ['ignore', 'pipe', 'ignore'] });
  });

  test('has pipes that can be unreferenced', () =>
    withChild(SUCCEEDS, async (child) => {
      expect(await text(child.stdout.unref().ref())).toBe('out\n');
    }));

  test('that cannot start has no pid, spawn or exit', () =>
    withChild(MISSING, async (child) => {
      expect(child.pid).toBe(undefined);
      expect(await eventsOf(child)).toEqual(['error ENOENT', expect.stringMatching(/^close -\d+ null$/)]);
    }));
});

describe.each([
  ['a real run', (command, options) => Catcher.spawn(...command, options)],
  ['toRun()', async (command, options) => (await playbackOf(command, spawnSeparate)).toRun(options)],
])('%s', (_, start) => {
  test('gives the output, and then the failure', async () => {
    await using run = await start(FAILS);
    const failure = { code: 'ERR_SOURCE_FAILED', exitCode: 3, signal: null, stderr: 'why\n' };
    expect(run.output).toBeInstanceOf(Catcher);
    expect(await run.result()).toMatchObject({ exitCode: 3, stdout: 'out\n', stderr: 'why\n', failure });
    await expect(run.output.cursor().text()).rejects.toMatchObject(failure);
    expect([run.stderr, run.child.stdin, await run.exited]).toEqual([
      undefined,
      null,
      { exitCode: 3, signal: null },
    ]);
  });

  test('takes the options stderr and exitCodes', async () => {
    await using separate = await start(FAILS, { stderr: 'separate', exitCodes: [3] });
    expect(await separate.stderr.cursor().text()).toBe('why\n');
    await using merged = await start(FAILS, { stderr: 'merge', exitCodes: 'any' });
    expect((await merged.output.cursor().text()).split('\n').sort()).toEqual(['', 'out', 'why']);
  });

  test('takes input, and limits its memory', async () => {
    await using run = await start(SUCCEEDS, { input: 'unread', maxBytes: 2 });
    await expect(run.output.load()).rejects.toMatchObject({ code: 'ERR_FULL' });
  });

  test('is waited for, and stopped', async () => {
    await using run = await start(WAITS);
    expect((await run.waitFor(/rea(dy)/))[1]).toBe('dy');
    expect(await run.stop()).toEqual({ exitCode: null, signal: 'SIGTERM' });
    const lines = [];
    for await (const { stream, text } of run.lines()) lines.push([stream, text]);
    expect(lines).toEqual([['stdout', 'ready']]);
  });

  test('times out', async () => {
    await using run = await start(WAITS, { timeout: 1 });
    expect((await run.result()).failure).toMatchObject({ timedOut: true, signal: 'SIGTERM' });
  });

  test('is refused if it cannot start, or has a bad option', async () => {
    await expect(start(MISSING)).rejects.toMatchObject({ code: 'ENOENT' });
    await expect(start(WAITS, { stderr: 'pipe' })).rejects.toThrow('stderr must be one of');
  });
});

function spawnSeparate(command, args) {
  return Catcher.spawn(command, args, { stderr: 'separate' });
}

describe.each([
  ['a real response', (url) => fetch(url)],
  ['toResponse() of fetch', (url) => playResponse(fetch(url))],
  ['toResponse() of node:http', async (url) => playResponse((await once(get(url), 'response'))[0])],
])('%s', (_, request) => {
  const JSON_TYPE = { 'content-type': 'application/json' };

  test('has its status, and a body that is read once', async () => {
    const response = await request(
      await serve((_, response) => response.writeHead(404, JSON_TYPE).end('[1]')),
    );
    expect(response).toMatchObject({ ok: false, status: 404, statusText: 'Not Found', bodyUsed: false });
    expect([...response.headers.keys()].filter((name) => /type|bytecatcher/.test(name))).toEqual([
      'content-type',
    ]);
    expect(await Promise.all([response.clone().json(), response.json()])).toEqual([[1], [1]]);
    await expect(response.text()).rejects.toThrow(TypeError);
  });

  test.each([
    ['gzip', gzipSync],
    ['deflate', deflateSync],
    ['br', brotliCompressSync],
    ['unknown', (bytes) => bytes],
  ])('decodes %s', async (encoding, encode) => {
    const body = 'é'.repeat(100_000);
    const url = await serve((_, response) =>
      response.writeHead(200, { 'content-encoding': encoding }).end(encode(body)),
    );
    expect(await (await request(url)).text()).toBe(body);
  });

  test('decodes only once', async () => {
    const url = await serve((_, response) =>
      response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(gzipSync('a'))),
    );
    expect(Buffer.from(await (await request(url)).arrayBuffer())).toEqual(gzipSync('a'));
  });

  test.each([
    ['breaks off', (response) => response.write('abc', () => response.socket.end())],
    ['does not decode', (response) => response.writeHead(200, { 'content-encoding': 'gzip' }).end('plain')],
  ])('fails with a TypeError if it %s', async (_, send) => {
    const response = await request(await serve((_, response) => send(response)));
    const error = await response.text().catch((error) => error);
    expect(error).toBeInstanceOf(TypeError);
    expect(error).toMatchObject({ message: 'terminated', cause: { code: expect.any(String) } });
  });

  test('has no body with status 204', async () => {
    expect((await request(await serve((_, response) => response.writeHead(204).end()))).body).toBe(null);
  });
});

async function playResponse(source) {
  return (await Recording.record(source, { headers: ['content-encoding'] })).play().toResponse();
}

test.each([
  ['a real response', async (signal) => fetch(await serve((_, response) => response.write('a')), { signal })],
  ['toResponse()', (signal) => Recording.of(['a']).play({ stallAt: 1, signal }).toResponse()],
])("%s fails with its signal's own reason", async (_, request) => {
  const controller = new AbortController();
  const reader = (await request(controller.signal)).body.getReader();
  await reader.read();
  const next = reader.read();
  controller.abort('enough');
  await expect(next).rejects.toBe('enough');
});

test('a played failure keeps its code in a response', async () => {
  const error = await Recording.of(['ab'])
    .play({ failAt: 1 })
    .toResponse()
    .text()
    .catch((error) => error);
  expect(error).toMatchObject({ name: 'TypeError', code: 'ECONNRESET', cause: { code: 'ECONNRESET' } });
});

test('a played failure does not overtake the chunks before it, in streams that a body is piped through', async () => {
  let { body } = Recording.of(['a', 'b']).play({ failAt: 2 }).toResponse();
  for (let count = 0; count < 5; count++)
    body = body.pipeThrough(new TransformStream({}, {}, { highWaterMark: 1 }));
  expect(await drain(body)).toEqual({ chunks: ['a', 'b'], error: expect.any(TypeError) });
});

test("a played child's reader gets each chunk by itself, however far behind it is", async () => {
  const child = Recording.of(['ab'.repeat(1500)])
    .play({ chunks: 1, start: 1 })
    .toChild();
  child.stdout.on('readable', () => {});
  await once(child, 'exit');
  expect((await drain(child.stdout)).chunks).toEqual([...'ab'.repeat(1500).slice(1)]);
});
