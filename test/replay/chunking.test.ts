import { AssertionError } from 'node:assert';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { checkChunking, Recording } from 'bytecatcher/replay';
import { expect, onTestFinished, test, vi } from 'vitest';
import { written } from './support.js';

async function failureOf(...args) {
  const error = await checkChunking(...args).catch((error) => error);
  expect(error).toBeInstanceOf(AssertionError);
  return error;
}

async function decodeEachChunk(playback) {
  let all = '';
  for await (const chunk of playback) all += new TextDecoder().decode(chunk);
  return all;
}

async function splitAtAnyLineEnd(playback) {
  const lines = [''];
  for await (const chunk of playback) lines.push(...(lines.pop() + chunk).split(/\r\n|\r|\n/));
  return lines;
}

async function cutsOf(playback) {
  const cuts = [0];
  for await (const chunk of playback) cuts.push(cuts.at(-1) + chunk.length);
  return cuts.slice(1, -1);
}

test('finds a decoder without stream: true', async () => {
  const error = await failureOf('{"city":"Zürich"}\n', decodeEachChunk);
  expect(error).toMatchObject({
    cuts: [11],
    expected: '{"city":"Zürich"}\n',
    actual: '{"city":"Z��rich"}\n',
  });
  expect(error.message).toMatchInlineSnapshot(`
    "The result changes when the stream is cut at offset 11, inside the character 'ü'.

      chunks:  '{"city":"Z\\xc3' | '\\xbcrich"}\\n'
      uncut:   '{"city":"Zürich"}\\n'
      cut:     '{"city":"Z��rich"}\\n'

    To repeat it: Recording.of([input]).play({ chunks: { cuts: [11] } })"
  `);
});

test('finds a CRLF cut in two, with a call that repeats it', async () => {
  const recording = Recording.of(['one\r\n', 'two\r\n']);
  const error = await failureOf(recording, splitAtAnyLineEnd);
  expect(error.message).toMatchInlineSnapshot(`
    "The result changes when the stream is cut at offset 4, between CR and LF.

      chunks:  'one\\r' | '\\ntwo\\r\\n'
      uncut:   [ 'one', 'two', '' ]
      cut:     [ 'one', '', 'two', '' ]

    To repeat it: recording.play({ chunks: { cuts: [4] } })"
  `);
  expect(await splitAtAnyLineEnd(recording.play({ chunks: { cuts: error.cuts } }))).toEqual(error.actual);
});

test('finds a fault that needs two cuts at once', async () => {
  // It looks for the marker in this chunk and the one before, and so misses one that lies in three.
  async function findsMarker(playback) {
    let [previous, found] = ['', false];
    for await (const chunk of playback) {
      found ||= (previous + chunk).includes('END');
      previous = `${chunk}`;
    }
    return found;
  }
  const error = await failureOf(`${'a'.repeat(3000)}END${'b'.repeat(3000)}`, findsMarker, { runs: 20 });
  expect(error.cuts).toEqual([3001, 3002]);
  expect(error.message).toMatchInlineSnapshot(`
    "The result changes when the stream is cut at offsets 3001 and 3002 at once.

      chunks:  …'aaaaaaaaaaaaaaaaaaaaaaaE' | 'N' | 'Dbbbbbbbbbbbbbbbbbbbbbbb'…
      uncut:   true
      cut:     false

    To repeat it: Recording.of([input]).play({ chunks: { cuts: [3001, 3002] } })"
  `);
});

test('finds two cuts that fail only with no cut between them', async () => {
  const hasLoneCrlf = async (playback) =>
    (await playback.toReadable().toArray()).some((c) => `${c}` === '\r\n');
  expect((await failureOf('key: value\r\nrest', hasLoneCrlf)).cuts).toEqual([10, 12]);
  expect((await failureOf(`${'a'.repeat(100)}\r\n${'b'.repeat(100)}`, hasLoneCrlf)).cuts).toEqual([100, 102]);
});

test('finds a fault that only the recorded chunks show', async () => {
  const recording = Recording.of(['a'.repeat(500), 'b'.repeat(777), 'c'.repeat(500), 'd']);
  const consume = async (playback) => `${await cutsOf(playback)}`.includes('500,1277');
  expect((await failureOf(recording, consume, { runs: 10 })).cuts).toEqual([500, 1277]);
});

test('in a long stream, tries the cuts inside characters and line ends first', async () => {
  const singles = [];
  const consume = async (playback) => {
    const cuts = await cutsOf(playback);
    if (cuts.length === 1) singles.push(cuts[0]);
  };
  await checkChunking(`${'a'.repeat(5000)}€${'a'.repeat(5000)}\r\n${'a'.repeat(50)}`, consume, { runs: 10 });
  expect(singles).toEqual(expect.arrayContaining([5001, 5002, 10_003, 10_004, 10_005]));
});

test.each([2, 3, 10, 1000])('calls a right parser %i times at most', async (runs) => {
  const consume = vi.fn(text);
  await checkChunking(Recording.of(['é\r\n'.repeat(10), 'end']), consume, { runs });
  expect(consume.mock.calls.length).toBe(runs);
});

test.each([
  ['a Readable', (playback) => createInterface({ input: playback.toReadable(), crlfDelay: Infinity })],
  ['a response', (playback) => playback.toResponse().text()],
  ['a child', (playback) => text(playback.toChild().stdout)],
])('passes a right parser of %s', async (_, consume) => {
  await checkChunking(Buffer.from('é€\r\n🎉\n'), consume);
  await checkChunking('', consume);
});

test('compares what a generator yields, and shows where long results first differ', async () => {
  async function* parse(playback) {
    for (const line of (await decodeEachChunk(playback)).split('\n')) yield JSON.parse(line);
  }
  const lines = Array.from({ length: 20 }, (_, id) =>
    JSON.stringify({ id, name: id === 12 ? 'Zoë' : 'Ann' }),
  );
  expect((await failureOf(lines.join('\n'), parse)).message).toMatchInlineSnapshot(`
    "The result changes when the stream is cut at offset 286, inside the character 'ë'.

      chunks:  …'n"}\\n{"id":12,"name":"Zo\\xc3' | '\\xab"}\\n{"id":13,"name":"Ann'…
      uncut:   result[12] = { id: 12, name: 'Zoë' }
      cut:     result[12] = { id: 12, name: 'Zo��' }

    To repeat it: Recording.of([input]).play({ chunks: { cuts: [286] } })"
  `);
});

test('reports an error that only a cut brings', async () => {
  const error = await failureOf('12345', async (playback) => {
    for await (const chunk of playback) if (chunk.length < 4) throw new RangeError('short header');
    return 'fine';
  });
  expect(error.message).toMatchInlineSnapshot(`
    "The consumer throws when the stream is cut at offset 1.

      chunks:  '1' | '2345'
      uncut:   'fine'
      cut:     throws RangeError: short header

    To repeat it: Recording.of([input]).play({ chunks: { cuts: [1] } })"
  `);
  expect(error.cause).toEqual(new RangeError('short header'));
});

test('passes an error that is the same under every cut, unless it is a slip in the test', async () => {
  await checkChunking('{"a":', async (playback) => JSON.parse(await text(playback)));
  await checkChunking(
    await written("+0ms data 'abc'", '+0ms error {"name":"TypeError","message":"x"}'),
    text,
  );
  const asserting = async (playback) => expect(await text(playback)).toBe('other');
  await expect(checkChunking('abc', asserting)).rejects.toThrow("expected 'abc' to be 'other'");
  await expect(checkChunking('abc', async (playback) => (await text(playback)).nope())).rejects.toThrow(
    'nope',
  );
});

test('reports a hang with its cuts, in real time under fake timers', async () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const hangsAt = (needed) => async (playback) => {
    const cuts = await cutsOf(playback);
    if (needed.every((cut) => cuts.includes(cut))) await new Promise(() => {});
  };
  expect((await failureOf('abcdef', hangsAt([4]), { timeout: 30 })).message).toMatchInlineSnapshot(`
    "The consumer hangs when the stream is cut at offset 4.

      chunks:  'abcd' | 'ef'
      uncut:   undefined
      cut:     took 6 of 6 bytes, and then did nothing for 30 ms

    To repeat it: Recording.of([input]).play({ chunks: { cuts: [4] } })"
  `);
  expect((await failureOf('abcdef', hangsAt([2, 4]), { timeout: 30 })).cuts).toEqual([2, 4]);
  expect((await failureOf('abcdef', hangsAt([]), { timeout: 30 })).message).toContain(
    'even on the uncut stream',
  );
});

test('blames no cut for a consumer that keeps state between calls', async () => {
  let total = 0;
  const error = await failureOf('abc', async (playback) => {
    for await (const chunk of playback) total += chunk.length;
    return total;
  });
  expect(error.cuts).toEqual([]);
  expect(error.message).toContain('from call to call');
});

test('refuses a consumer that could never fail the check', async () => {
  const shared = [];
  const reusing = async (playback) => Object.assign(shared, [await decodeEachChunk(playback)]);
  await expect(checkChunking('é', reusing)).rejects.toThrow('the same object twice');
  await expect(checkChunking('é', () => 'ignored')).rejects.toThrow('without reading the playback');
  await expect(checkChunking('é', (playback) => void decodeEachChunk(playback))).rejects.toThrow('return');
  await expect(checkChunking('é', () => JSON.parse('{'))).rejects.toThrow(SyntaxError);
  await expect(checkChunking(['é'], text)).rejects.toThrow('recording must be a Recording');
});

test('sees through a wrapper round a command', async () => {
  const error = await failureOf(await written("+0ms stdout 'né'", '+0ms exit 1'), async (playback) => {
    const child = playback.toChild();
    let output = '';
    child.stdout.on('data', (chunk) => {
      output += chunk;
    });
    return [await once(child, 'close'), output];
  });
  expect(error).toMatchObject({ cuts: [2], expected: [[1, null], 'né'] });
});
