// What does and does not go into a file.

import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { Catcher } from 'bytecatcher';
import { Recording } from 'bytecatcher/replay';
import { describe, expect, test } from 'vitest';
import { nodeCommand } from '../support/system.js';
import { drain, eventsOf, fileOf, fileText, messageOf, scratch, written } from './support.js';

async function* yielding(...items) {
  for (const item of items) yield typeof item === 'function' ? item() : item;
}

const failing = (error) => yielding('a', () => Promise.reject(error));

test.each([
  ['a generator of objects', () => yielding('a', { delta: 'hi' }), 'Recording.fetch()'],
  ['a Node stream of objects', () => Readable.from([{}]), 'Recording.fetch()'],
  ['objects in a stream of bytes', () => Readable.from([{}], { objectMode: false }), 'Recording.fetch()'],
  ['a web stream of objects', () => Readable.toWeb(Readable.from([{}])), 'Recording.fetch()'],
  ['a catcher of objects', () => Catcher.from([{}]), 'Recording.fetch()'],
  ['a function that gives no count', () => () => 'text', "The source function's result must be"],
  ['a slip in a generator', () => yielding(() => 'a'.nope()), 'is not a function'],
  ['a wrong argument in a generator', () => yielding(() => Buffer.from(undefined)), 'first argument'],
])('%s is thrown, and never saved', async (_, open, words) => {
  const path = join(scratch(), 'test.rec');
  await expect(Recording.use(path, open, { mode: 'auto' })).rejects.toThrow(words);
  await expect(Recording.record(open())).rejects.toThrow(TypeError);
  expect(existsSync(path)).toBe(false);
});

test("a stream's own TypeError is recorded", async () => {
  const recording = await Recording.record(failing(new TypeError('network error')));
  expect(await drain(recording)).toEqual({ chunks: ['a'], error: new TypeError('network error') });
});

test("a command's output keeps its exit and its stderr, and not its path", async () => {
  const code = "console.log('out'); console.error('why'); process.exitCode = 3";
  using run = await Catcher.spawn(...nodeCommand(code));
  const recording = await Recording.record(run.output);
  expect(await fileText(recording)).toBe(
    "bytecatcher recording 1\nstdout 'out\\n'\nstderr 'why\\n'\nexit 3\n",
  );
  expect((await drain(recording)).error).toMatchObject({ exitCode: 3, stderr: 'why\n' });
});

test.each([
  ["The command '/opt/ann/my tool' was stopped", "The command '<path>' was stopped"],
  ["open 'C:\\Users\\Ann Lee\\a.txt'", "open '<path>'"],
  [`at ${join(process.cwd(), 'a.js')}:1`, 'at <path>:1'],
  [`no ${join(homedir(), '.config')}, sorry`, 'no <path>, sorry'],
  ['POST /v1/chat failed', 'POST /v1/chat failed'],
])('an error keeps no path: %#', async (message, kept) => {
  const { error } = await drain(
    await Recording.record(failing(new Error('outer', { cause: new Error(message) }))),
  );
  expect(error.cause.message).toBe(kept);
});

describe('recording again', () => {
  const OLD = "bytecatcher recording 1\r\n# mine\r\n+9ms stdout 'ab'\r\n+9ms stderr 'xy'\r\n+9ms exit 0\r\n";
  const again = async (...lines) => {
    const [path, source] = [fileOf(OLD), await written(...lines.map((line) => `+0ms ${line}`))];
    await Recording.use(path, () => source.play().toChild(), { mode: 'record' });
    return readFileSync(path, 'utf8');
  };

  test('leaves the file untouched if only its cuts and times would change', async () => {
    expect(await again("stdout 'a'", "stdout 'b'", "stderr 'x'", "stderr 'y'", 'exit 0')).toBe(OLD);
  });

  test.each([
    ["stdout 'aB'", "stderr 'xy'", 'exit 0'],
    ["stdout 'ab'", "stderr 'xY'", 'exit 0'],
    ["stdout 'ab'", "stderr 'xy'", 'exit 1'],
    ["stderr 'xy'", "stdout 'ab'", 'exit 0'],
  ])('replaces it for %s, %s, %s', async (...lines) => {
    expect(await again(...lines)).not.toContain('# mine');
  });

  test('replaces it for another status or header, and if it is damaged', async () => {
    const path = fileOf('damaged');
    const use = (init) => Recording.use(path, () => new Response('a', init), { mode: 'record' });
    await use({ status: 200 });
    expect((await use({ status: 404 })).status).toBe(404);
    await use({ status: 404, headers: { 'content-type': 'a/b' } });
    expect(readFileSync(path, 'utf8')).toContain("status 404\nheader content-type 'a/b'");
  });
});

test('a file that was checked out with CRLF keeps the line ends inside its chunks', async () => {
  const path = join(scratch(), 'test.rec');
  await Recording.of(['a\r\n', 'b\n', '\r']).save(path);
  writeFileSync(path, readFileSync(path, 'utf8').replaceAll('\n', '\r\n'));
  expect(await drain(await Recording.load(path))).toEqual({ chunks: ['a\r\n', 'b\n', '\r'] });
});

test('times past 2 ** 32 ms are kept', async () => {
  const path = fileOf("bytecatcher recording 1\n+1ms data 'a'\n+9999999999ms data 'b'\n+1ms end\n");
  const text = readFileSync(path, 'utf8');
  await (await Recording.load(path)).save(path);
  expect(readFileSync(path, 'utf8')).toBe(text);
});

describe('Recording.of', () => {
  test('makes a response', async () => {
    const recording = Recording.of(['slow'], {
      status: 429,
      headers: { 'Retry-After': '1', 'set-cookie': ['a', 'b'] },
    });
    expect(recording).toMatchObject({ status: 429, exitCode: undefined, signal: undefined });
    expect(await fileText(recording)).toContain(
      "header retry-after '1'\nheader set-cookie 'a'\nheader set-cookie 'b'\n",
    );
    expect(
      Recording.of([], { headers: new Headers({ a: 'b' }) })
        .play()
        .toResponse()
        .headers.get('a'),
    ).toBe('b');
  });

  test('makes a command', async () => {
    const recording = Recording.of(['a'], { stderr: ['b', 'c'], exitCode: 2, signal: null });
    expect(recording).toMatchObject({ status: undefined, exitCode: 2, signal: null });
    expect((await eventsOf(recording.play().toChild())).join()).toBe(
      'spawn,stdout a,stderr b,stderr c,exit 2 null,close 2 null',
    );
    expect(Recording.of([], { signal: 'SIGKILL' })).toMatchObject({ exitCode: null, signal: 'SIGKILL' });
  });

  test('keeps each of very many chunks', async () => {
    expect((await drain(Recording.of(Array(3000).fill('a')))).chunks.length).toBe(3000);
  });

  test.each([
    [{ status: 200, exitCode: 1 }, 'only one kind'],
    [{ exitCode: 0, signal: 'SIGINT' }, 'contradicts'],
    [{ signal: AbortSignal.abort() }, "a signal's name"],
    [{ status: 204 }, 'has no body'],
    [{ status: 99 }, 'from 200 to 599'],
    [{ headers: { a: 'b\nc' } }, 'invalid header value'],
    [{ stderr: [1] }, 'Each of stderr must be'],
  ])('refuses %o', (options, words) => {
    expect(() => Recording.of(['a'], options)).toThrow(words);
  });
});

describe('a source that never has to wait', () => {
  const soon = () => {
    const controller = new AbortController();
    setImmediate(() => controller.abort(new Error('enough')));
    return controller.signal;
  };

  test('lets a signal stop the recording', async () => {
    async function* endless() {
      for (;;) yield 'x';
    }
    await expect(Recording.record(endless(), { signal: soon() })).rejects.toThrow('enough');
    await expect(Recording.record(() => 1, { signal: soon() })).rejects.toThrow('enough');
  });

  test.each(['toReadable', 'toWebStream', Symbol.asyncIterator])(
    'lets a signal stop the playback %#',
    async (form) => {
      const playback = Recording.of([Buffer.alloc(2 ** 20)]).play({ chunks: 1, signal: soon() });
      expect((await drain(playback[form]())).error).toEqual(new Error('enough'));
    },
  );
});

test('a response that is refused is not left open', async () => {
  const source = Object.assign(messageOf(['a'], {}), { statusCode: 999 });
  await expect(Recording.record(source)).rejects.toThrow('from 200 to 599');
  expect(source.destroyed).toBe(true);
});
