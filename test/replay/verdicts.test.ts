// checkChunking must fail every broken parser, and no right one.

import { AssertionError } from 'node:assert';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { PassThrough, Stream, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { createGunzip, gzipSync } from 'node:zlib';
import { checkChunking, Recording } from 'bytecatcher/replay';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { written } from './support.js';

const FEW = { runs: 40 };

async function failureOf(recording, consume, options = {}) {
  const error = await checkChunking(recording, consume, { ...FEW, ...options }).catch((error) => error);
  expect(error).toBeInstanceOf(AssertionError);
  return error;
}

async function garbled(chunks) {
  let all = '';
  for await (const chunk of chunks) all += Buffer.from(chunk);
  return all;
}

describe('a result is seen into', () => {
  class WithGetter {
    #text;
    constructor(text) {
      this.#text = text;
    }
    get text() {
      return this.#text;
    }
  }
  class PartlyPublic extends WithGetter {
    kind = 'message';
  }
  const hidden = new WeakMap();
  class InWeakMap {
    constructor(text) {
      hidden.set(this, text);
    }
    toJSON() {
      return hidden.get(this);
    }
  }
  const BODY = Symbol('body');
  class BySymbol {
    constructor(text) {
      this[BODY] = text;
    }
    get kind() {
      return 'message';
    }
  }
  class Compiled {
    kind = 'message';
    constructor(text) {
      hidden.set(this, text);
    }
    get text() {
      return hidden.get(this);
    }
  }
  const shared = [];

  test.each([
    ['Headers', (text) => new Headers({ city: encodeURIComponent(text) })],
    ['URLSearchParams', (text) => new URLSearchParams({ text })],
    ['a URL', (text) => new URL(`file:///${text}`)],
    ['a private field', (text) => new WithGetter(text)],
    ['a private field beside a public one', (text) => new PartlyPublic(text)],
    ['state in a WeakMap', (text) => new InWeakMap(text)],
    ['state in a WeakMap beside a public field', (text) => new Compiled(text)],
    ['state under a symbol', (text) => new BySymbol(text)],
    ['a MessageEvent', (data) => new MessageEvent('message', { data })],
    ['a Blob', (text) => new Blob([text])],
    ['a Response', (text) => new Response(text)],
    ['an iterator', (text) => [text].values()],
    ["an error's cause", (text) => new Error('same', { cause: new WithGetter(text) })],
    ['a Map of Sets', (text) => new Map([['key', new Set([new WithGetter(text)])]])],
    ['a promise inside it', (text) => ({ body: Promise.resolve(text) })],
    ['a stream inside it', (text) => ({ body: new PassThrough().end(text) })],
    ['a part that all calls share', (text) => ({ lines: Object.assign(shared, [text]) })],
    ['a key __proto__', (text) => JSON.parse(`{"__proto__":"${text}"}`)],
    [
      'a cycle',
      (text) => {
        const node = { text };
        return Object.assign(node, { parent: { child: node } });
      },
    ],
    [
      'a FormData',
      (text, form = new FormData()) => {
        form.append('file', new Blob([text]), 'name');
        return form;
      },
    ],
  ])('%s', async (_, wrap) => {
    expect((await failureOf('Zürich', async (playback) => wrap(await garbled(playback)))).cuts).toEqual([2]);
    await checkChunking('Zürich', async (playback) => wrap(await text(playback)), FEW);
  });

  class BehindMethod {
    #text;
    #size = 1;
    constructor(text) {
      this.#text = text;
    }
    get size() {
      return this.#size;
    }
    read() {
      return this.#text;
    }
  }
  class Endless {
    get next() {
      return new Endless();
    }
  }

  test.each([
    [(text) => [new BehindMethod(text)], 'the BehindMethod in the result: no getter shows its field #text'],
    [(text) => new WeakRef({ text }), 'the WeakRef in the result'],
    [() => new Endless(), 'without end'],
    [() => new Writable(), 'only be written to'],
  ])('or refused: %s', async (wrap, words) => {
    const consume = async (playback) => wrap(await text(playback));
    await expect(checkChunking('Zürich', consume, FEW)).rejects.toThrow(words);
  });
});

test.each([
  [
    'returns before its parser has finished',
    async (playback, results = []) => {
      garbled(playback).then((all) => results.push(all));
      return results;
    },
  ],
  [
    'yields one object again and again',
    async function* (playback, item = {}) {
      for (item.text of [await garbled(playback), 'last']) yield item;
    },
  ],
  [
    'throws an error whose cause differs',
    async (playback) => {
      throw new Error('same', { cause: new Error(await garbled(playback)) });
    },
  ],
])('finds the fault of a consumer that %s', async (_, consume) => {
  expect((await failureOf('Zürich', consume)).cuts).toEqual([2]);
});

describe('stderr', () => {
  const progress = Recording.of([], { stderr: 'at 50%\n' });

  test('is cut too', async () => {
    const consume = async (playback) => {
      const chunks = await playback.toChild().stderr.toArray();
      return chunks.flatMap((chunk) => `${chunk}`.match(/\d+%/g) ?? []);
    };
    const error = await failureOf(progress, consume);
    expect(error).toMatchObject({ cuts: [], stderrCuts: [4] });
    expect(error.message).toMatchInlineSnapshot(`
      "The result changes when stderr is cut at offset 4.

        stderr:  'at 5' | '0%\\n'
        uncut:   [ '50%' ]
        cut:     [ '0%' ]

      To repeat it: recording.play({ chunks: { cuts: [] }, stderrChunks: { cuts: [4] } })"
    `);
    expect(await consume(progress.play({ stderrChunks: { cuts: [4] } }))).toEqual(error.actual);
  });

  test('keeps its order with stdout under every cut', async () => {
    const recording = await written(
      "+0ms stdout 'a\\n'",
      "+0ms stderr 'b\\n'",
      "+0ms stdout 'c\\n'",
      '+0ms exit 0',
    );
    await checkChunking(recording, async (playback) => {
      const child = playback.toChild();
      const lines = [];
      for (const input of [child.stdout, child.stderr])
        createInterface({ input }).on('line', (line) => lines.push(line));
      await once(child, 'close');
      return lines;
    });
  });

  test('is not enough for a consumer that reads only stdout', async () => {
    await expect(checkChunking(progress, text)).rejects.toThrow('on stderr, which consume does not read');
  });
});

test('refuses to pass when nothing was cut or read', async () => {
  await expect(checkChunking(Recording.of([]), text)).rejects.toThrow('too short to be cut');
  await expect(checkChunking('test/chat.rec', text)).rejects.toThrow('Recording.load(path)');
  const onlyWaits = (playback) => once(playback.toChild(), 'close');
  await expect(checkChunking('abc', onlyWaits)).rejects.toThrow('without reading the playback');
});

test('warns of a consumer that gives no result', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  await checkChunking('é', text);
  expect(warn).not.toHaveBeenCalled();
  await checkChunking('é', async (playback) => void (await garbled(playback)));
  expect(warn.mock.calls).toEqual([[expect.stringContaining('compared no result')]]);
  await checkChunking('{"', async (playback) => JSON.parse(await text(playback)));
  expect(warn.mock.calls[1]).toEqual([expect.stringContaining('throws under every cut')]);
  await checkChunking('no numbers', async (playback) => (await text(playback)).match(/\d/g) ?? []);
  expect(warn.mock.calls[2]).toEqual([expect.stringContaining('gives [] under every cut')]);
});

describe('a stream that fails', () => {
  const ENDINGS = ['exit 1', 'signal SIGKILL', 'error {"message":"reset"}'];

  async function* brokenLines(playback) {
    for await (const chunk of playback) yield* `${chunk}`.split('\n');
  }

  test.each(ENDINGS)('with %s does not hide a broken parser', async (ending) => {
    const recording = await written("+0ms data 'né\\nb'", `+0ms ${ending}`);
    expect((await failureOf(recording, brokenLines)).cuts).toEqual([1]);
    expect((await failureOf(recording, garbled)).message).toContain('{ cuts: [2] }, exit: 0 })');
  });

  test.each(ENDINGS)('with %s blames no right one', async (ending) => {
    const recording = await written("+0ms data 'né\\nb'", `+0ms ${ending}`);
    const decode = (playback) => playback.toResponse().body.pipeThrough(new TextDecoderStream());
    await checkChunking(recording, decode, { ...FEW, join: true });
    await checkChunking(recording, (playback) => playback.toReadable().pipe(new PassThrough()), FEW);
  });

  test("by the parser's own error has its earlier items compared", async () => {
    async function* parse(playback) {
      yield await garbled(playback);
      throw new SyntaxError('no trailer');
    }
    expect((await failureOf('né', parse)).message).toMatchInlineSnapshot(`
      "What comes before the error changes when the stream is cut at offset 2, inside the character 'é'.

        chunks:  'n\\xc3' | '\\xa9'
        uncut:   [ 'né' ]
        cut:     [ 'n��' ]

      To repeat it: Recording.of([input]).play({ chunks: { cuts: [2] } })"
    `);
  });
});

test('finds a parser that ignores the offset of a chunk in its buffer', async () => {
  const consume = async (playback) => {
    const parts = [];
    for await (const chunk of playback.toWebStream()) parts.push(Buffer.from(chunk.buffer, 0, chunk.length));
    return Buffer.concat(parts).toString('hex');
  };
  const error = await failureOf('abcd', consume);
  expect(error.message).toMatchInlineSnapshot(`
    "The result changes when a chunk lies at an offset in a larger buffer.

      uncut:   '61626364'
      cut:     'a5a5a561'

    To repeat it: Recording.of([input]).play({ chunks: { cuts: [] }, byteOffset: 3 })
    Look for a use of chunk.buffer without chunk.byteOffset and chunk.length."
  `);
  expect(await consume(Recording.of(['abcd']).play({ byteOffset: 3 }))).toBe(error.actual);
});

describe('a decoder', () => {
  const decode = (playback) => playback.toWebStream().pipeThrough(new TextDecoderStream());

  test('that is a Node stream of bytes passes', async () => {
    await checkChunking(
      gzipSync('hello hello'),
      (playback) => playback.toReadable().pipe(createGunzip()),
      FEW,
    );
  });

  test('of another kind passes with join, which the message names', async () => {
    expect((await failureOf('Zürich', decode)).message).toContain('pass { join: true }');
    await checkChunking('Zürich', decode, { ...FEW, join: true });
    await checkChunking('Zürich', (playback) => playback.toReadable().toArray(), { ...FEW, join: true });
  });

  test('that is broken fails with join too', async () => {
    const consume = (playback) => playback.toReadable().map(String);
    expect((await failureOf('Zürich', consume, { join: true })).cuts).toEqual([2]);
  });

  test('of objects cannot be joined', async () => {
    const consume = (playback) => playback.toReadable().map(() => ({}));
    await expect(checkChunking('ab', consume, { join: true })).rejects.toThrow(
      'With join, each item must be',
    );
  });
});

test.each([
  [
    'a stream of the first kind, with only events',
    (items, stream = new Stream()) => {
      items.on('data', (item) => stream.emit('data', item)).on('end', () => stream.emit('end'));
      return stream;
    },
  ],
  [
    'a web stream that cannot be iterated',
    (items) => ({ getReader: () => Stream.Readable.toWeb(items).getReader() }),
  ],
  ['a pair of web streams', (items) => ({ readable: Stream.Readable.toWeb(items), writable: {} })],
])('%s is a result', async (_, wrap) => {
  const options = { ...FEW, join: true };
  await checkChunking(
    'né',
    (playback) => wrap(playback.toReadable().setEncoding('utf8').map(String)),
    options,
  );
  expect(
    (await failureOf('né', (playback) => wrap(playback.toReadable().map(String)), options)).cuts,
  ).toEqual([2]);
});

test.each([
  ['a Readable', (playback) => playback.toReadable()],
  ['a child', (playback) => playback.toChild().stdout],
  ['a stream that it is piped to', (playback) => playback.toReadable().pipe(new PassThrough())],
])("a throw in a 'data' handler of %s is reported with its cut", async (_, open) => {
  const error = await failureOf('{"a":1}', async (playback) => {
    const values = [];
    await once(
      open(playback).on('data', (chunk) => values.push(JSON.parse(chunk))),
      'end',
    );
    return values;
  });
  expect(error).toMatchObject({ cuts: [1], cause: expect.any(SyntaxError) });
  expect(error.message).toContain('The consumer throws');
});

describe('runs', () => {
  test('bounds the chunks of a long stream', async () => {
    let chunks = 0;
    const consume = async (playback) => {
      for await (const _ of playback) chunks++;
      return true;
    };
    await checkChunking(Buffer.alloc(2 ** 20), consume, { runs: 3 });
    expect(chunks).toBeLessThan(17_000);
  });

  test.each([2, 3, 5, 12])('of %i bounds the calls that shrink a fault', async (runs) => {
    const consume = vi.fn(async (playback) => (await playback.toReadable().toArray()).length > 30);
    await failureOf('a'.repeat(60), consume, { runs });
    expect(consume.mock.calls.length).toBeLessThanOrEqual(2 * runs);
  });
});

test('a result that never ends is a hang, though it never waits', async () => {
  async function* endless(playback) {
    await text(playback);
    for (;;) yield 0;
  }
  expect((await failureOf('ab', endless, { timeout: 20 })).message).toContain(
    'hangs even on the uncut stream',
  );
});

test('timers fire during a check', async () => {
  let fired = false;
  setImmediate(() => (fired = true));
  await checkChunking('abc', text);
  expect(fired).toBe(true);
});
