import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createReadStream, existsSync, readdirSync, readFileSync } from 'node:fs';
import { createServer, get } from 'node:http';
import { dirname, join } from 'node:path';
import { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { Recording } from 'bytecatcher/replay';
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { until } from '../support/steps.js';
import { has, nodeCommand } from '../support/system.js';
import { drain, eventsOf, fileOf, scratch, written } from './support.js';

const shell = (script) => spawn('sh', ['-c', script]);

/** The recording after a trip through its file, and that file's text without the times. */
async function saved(recording) {
  const path = join(scratch(), 'test.rec');
  await recording.save(path);
  return {
    recording: await Recording.load(path),
    text: readFileSync(path, 'utf8').replace(/^\+\d+ms /gm, ''),
  };
}

const PARTS = ['seven b', 'x'.repeat(43), '!'];

test.each([
  ['an array', () => PARTS],
  ['a Node stream', () => Readable.from(PARTS, { objectMode: false })],
  ['a web stream', () => Readable.toWeb(Readable.from(PARTS))],
  ['a promise', async () => PARTS],
  ['a recording', () => Recording.of(PARTS)],
  [
    'a generator that reuses its buffer',
    function* (buffer = Buffer.alloc(50)) {
      for (const part of PARTS) yield buffer.subarray(0, buffer.write(part));
    },
  ],
  [
    'a function',
    (left = [...PARTS]) =>
      (into) =>
        new TextEncoder().encodeInto(left.shift() ?? '', into).written,
  ],
])('%s keeps its chunks', async (_, open) => {
  expect(await drain(await Recording.record(open()))).toEqual({ chunks: PARTS });
});

test('the time of each chunk is kept', async () => {
  async function* slow() {
    yield 'a';
    await new Promise((resolve) => setTimeout(resolve, 30));
    yield 'b';
  }
  const path = join(scratch(), 'test.rec');
  await (await Recording.record(slow())).save(path);
  expect(Number(readFileSync(path, 'utf8').match(/\+(\d+)ms data 'b'/)[1])).toBeGreaterThan(20);
});

describe('a real child', () => {
  test.runIf(has.sh())('is replayed with the same chunks, in the same order, and the same exit', async () => {
    const child = shell("printf 'one\\n'; read a; printf warn >&2; read a; printf two; read a; exit 3");
    const recording = Recording.record(child);
    const real = eventsOf(child);
    for (const pipe of [child.stdout, child.stderr]) pipe.on('data', () => child.stdin.write('\n'));
    const file = await saved(await recording);
    expect(file.text).toBe("bytecatcher recording 1\nstdout 'one\\n'\nstderr 'warn'\nstdout 'two'\nexit 3\n");
    expect(await eventsOf(file.recording.play().toChild())).toEqual(await real);
  });

  test.runIf(has.sh())('that is killed keeps its signal', async () => {
    const { text } = await saved(await Recording.record(shell('printf a; kill -9 $$')));
    expect(text).toContain("stdout 'a'\nsignal SIGKILL\n");
  });

  test('keeps all of a long stderr, also when it succeeds', async () => {
    const recording = await Recording.record(
      spawn(...nodeCommand('process.stderr.write(Buffer.alloc(300_000))')),
    );
    expect((await drain(recording.play().toChild().stderr)).chunks.join('').length).toBe(300_000);
  });

  test('that cannot start is replayed as one, without its path', async () => {
    const child = spawn('/no/such/command');
    const real = eventsOf(child);
    const { recording, text } = await saved(await Recording.record(child));
    expect(text).not.toContain('/no/such');
    expect(await eventsOf(recording.play().toChild())).toEqual(await real);
  });

  test.runIf(has.sh())('is not held up by a descendant that keeps its pipes', async () => {
    const recording = await Recording.record(shell('sleep 60 & echo $!'), { drainTimeout: 0 });
    expect(process.kill(Number(recording.bytes()))).toBe(true);
  });

  test('is stopped when its stderr passes maxBytes', async () => {
    const child = spawn(...nodeCommand("setInterval(() => console.error('y'.repeat(600)))"));
    const exited = once(child, 'exit');
    await expect(Recording.record(child, { maxBytes: 1000 })).rejects.toMatchObject({ code: 'ERR_FULL' });
    expect(await exited).toEqual([null, 'SIGTERM']);
  });
});

describe('a real HTTP response', () => {
  /** Sends each part only when `next` is called, so that the client gets it as one chunk. */
  async function serve(finish) {
    const parts = [...PARTS];
    let response = null;
    const next = () => (parts.length > 0 ? response.write(parts.shift()) : finish(response));
    const server = createServer((_, outgoing) => {
      response = outgoing;
      response.writeHead(201, { 'content-type': 'text/plain', 'X-Wanted': 'yes', 'set-cookie': 'secret' });
      next();
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => server.close().closeAllConnections());
    return { url: `http://127.0.0.1:${server.address().port}/?key=secret`, next };
  }

  /** A real response, which calls `next` whenever its body has given a chunk. */
  async function fetchInSteps({ url, next }) {
    const response = await fetch(url);
    const transform = (chunk, controller) => {
      controller.enqueue(chunk);
      next();
    };
    return new Response(response.body.pipeThrough(new TransformStream({ transform })), response);
  }

  test('keeps its chunks, status and wanted headers, and nothing else', async () => {
    const server = await serve((response) => response.end());
    const { recording, text } = await saved(
      await Recording.record(fetchInSteps(server), { headers: ['X-wanted'] }),
    );
    const response = recording.play().toResponse();
    expect(response.status).toBe(201);
    expect(Object.fromEntries(response.headers)).toEqual({ 'content-type': 'text/plain', 'x-wanted': 'yes' });
    expect(await drain(response.body)).toEqual({ chunks: PARTS });
    expect(text).not.toMatch(/secret|127\.0/);
  });

  test('that breaks off fails as it did', async () => {
    const cut = (response) => response.socket.destroy();
    const real = await drain((await fetchInSteps(await serve(cut))).body);
    const { recording } = await saved(await Recording.record(fetchInSteps(await serve(cut))));
    const { chunks, error } = await drain(recording.play().toResponse().body);
    expect(chunks).toEqual(real.chunks);
    expect(error).toBeInstanceOf(TypeError);
    expect([error.message, error.cause.code]).toEqual([real.error.message, real.error.cause.code]);
  });

  test('from node:http has its status too', async () => {
    const { url, next } = await serve((response) => response.end());
    const [message] = await once(get(url), 'response');
    const recording = Recording.record(message.on('data', next));
    const response = (await recording).play().toResponse();
    expect([response.status, ...response.headers]).toEqual([201, ['content-type', 'text/plain']]);
    expect(await drain(response.body)).toEqual({ chunks: PARTS });
  });
});

test("a failure is recorded, without the URLs and paths in the error's message", async () => {
  const missing = await saved(await Recording.record(createReadStream('/no/such/file')));
  expect((await drain(missing.recording)).error).toMatchObject({ code: 'ENOENT', syscall: 'open' });
  expect(missing.text).toContain("open '<path>'");

  const error = new Error('request to https://example.test/?key=1 failed');
  error.cause = error;
  const rejected = await saved(await Recording.record(Promise.reject(error)));
  expect((await drain(rejected.recording)).error.message).toBe('request to <url> failed');
});

test('maxBytes allows an exact fit, and past it cancels the source', async () => {
  expect((await Recording.record(PARTS, { maxBytes: 51 })).length).toBe(51);
  const source = Readable.from(PARTS);
  await expect(Recording.record(source, { maxBytes: 49 })).rejects.toMatchObject({
    code: 'ERR_FULL',
    limit: 49,
  });
  expect(source.destroyed).toBe(true);
});

test('a signal rejects, and cancels a source that is there or comes later', async () => {
  const controller = new AbortController();
  const [early, late] = [1, 2].map(() => new Readable({ read() {} }));
  const promised = once(controller.signal, 'abort').then(() => late);
  const recordings = [early, promised].map((source) =>
    Recording.record(source, { signal: controller.signal }),
  );
  controller.abort(new Error('enough'));
  await Promise.all(recordings.map((recording) => expect(recording).rejects.toThrow('enough')));
  await until(() => early.destroyed && late.destroyed);
});

test('what is no source is refused, not recorded', async () => {
  await expect(Recording.record('text')).rejects.toThrow(TypeError);
  await expect(Recording.record(Promise.resolve(5))).rejects.toThrow(TypeError);
  await expect(Recording.record(PARTS, { headers: 'etag' })).rejects.toThrow('headers must be an array');
});

describe('Recording.use', () => {
  beforeEach(() => {
    vi.stubEnv('CI', undefined);
    vi.stubEnv('BYTECATCHER_MODE', undefined);
  });
  afterEach(() => vi.unstubAllEnvs());

  const use = async (path, text, options) => `${(await Recording.use(path, () => [text], options)).bytes()}`;

  test('records once, and again only when told to', async () => {
    const path = join(scratch(), 'new/test.rec');
    expect(await use(path, 'first')).toBe('first');
    expect((await Recording.use(path, () => expect.unreachable())).length).toBe(5);
    expect(await use(path, 'second', { mode: 'record' })).toBe('second');
    expect(await use(path, 'third', { mode: 'replay' })).toBe('second');
  });

  test('takes its mode from the option, then BYTECATCHER_MODE, then CI', async () => {
    const path = join(scratch(), 'test.rec');
    vi.stubEnv('CI', 'true');
    await expect(use(path, 'a')).rejects.toMatchObject({ code: 'ERR_NOT_FOUND' });
    vi.stubEnv('CI', 'false');
    expect(await use(path, 'b')).toBe('b');
    vi.stubEnv('CI', '1');
    vi.stubEnv('BYTECATCHER_MODE', 'record');
    expect(await use(path, 'c')).toBe('c');
    expect(await use(path, 'd', { mode: 'auto' })).toBe('c');
    vi.stubEnv('BYTECATCHER_MODE', 'update');
    await expect(use(path, 'e')).rejects.toThrow('BYTECATCHER_MODE must be one of');
  });

  test('saves nothing if the source cannot be opened, or the file could not be loaded again', async () => {
    const path = join(scratch(), 'test.rec');
    await expect(Recording.use(path, () => Promise.reject(new Error('offline')))).rejects.toThrow('offline');
    await expect(Recording.use(path, () => spawn('/no/such'))).rejects.toMatchObject({ code: 'ENOENT' });
    await expect(use(path, '\0'.repeat(50), { maxBytes: 100 })).rejects.toMatchObject({ code: 'ERR_FULL' });
    expect(existsSync(path)).toBe(false);
  });

  test('does not record over a damaged file', async () => {
    const path = fileOf('edited by mistake');
    await expect(use(path, 'new')).rejects.toThrow('test.rec:1:');
    expect(readFileSync(path, 'utf8')).toBe('edited by mistake');
  });

  test('processes that record one fixture at once leave one whole file, at every moment', async () => {
    const path = join(scratch(), 'test.rec');
    const script = `import { Recording } from 'bytecatcher/replay';
      const [, path, letter] = process.argv;
      for (let round = 0; round < 10; round++) {
        await Recording.use(path, () => Array(100).fill(letter.repeat(1000)), { mode: 'record' });
        if (!/^(a{100000}|b{100000})$/.test((await Recording.load(path)).bytes())) process.exit(1);
      }`;
    const run = (letter) =>
      promisify(execFile)(process.execPath, ['--input-type=module', '-e', script, path, letter]);
    await Promise.all([run('a'), run('b')]);
    expect(readdirSync(dirname(path))).toEqual(['test.rec']);
    expect((await Recording.load(path)).length).toBe(100_000);
  });
});

test('a played child can be recorded again', async () => {
  const original = await written("+0ms stdout 'a'", "+0ms stderr 'b'", '+0ms exit 1');
  const { text } = await saved(await Recording.record(original.play().toChild()));
  expect(text).toBe((await saved(original)).text);
});
