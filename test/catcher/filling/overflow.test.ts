import { Catcher } from 'bytecatcher';
import { describe, expect, test } from 'vitest';
import { collect, pattern, pieces } from '../../support/bytes.js';
import { nodeCommand } from '../../support/system.js';
import { code, KiB } from '../support.js';

const BYTES = pattern(30 * KiB);
const DROPPING = { whenFull: 'drop-oldest', maxBytes: 4 * KiB };
const LOSSY = { onLoss: (lost) => expect.fail(`${lost} bytes were lost`) };

describe.each([
  ["a cursor under 'drop-oldest'", DROPPING, {}],
  ["a lossy cursor under 'wait'", { ...DROPPING, whenFull: 'wait' }, LOSSY],
  ["a lossy cursor under 'fail'", { retain: 'unread', maxBytes: 4 * KiB }, LOSSY],
])('%s that is waiting loses nothing', (_, options, cursorOptions) => {
  const eager = { ...options, readAhead: Infinity };

  test.each([
    ['one large chunk', () => BYTES],
    ['chunks that are all ready', () => pieces(BYTES, 999)],
    ['an async generator', () => ReadableStream.from(pieces(BYTES, 5000)).values()],
  ])('of %s', async (_, source) => {
    expect(await collect(Catcher.from(source(), eager).cursor(cursorOptions))).toEqual({ bytes: BYTES });
  });

  test.each([999, BYTES.length])('of writes of %d bytes', async (size) => {
    const { catcher, writer } = Catcher.withWriter(options);
    const read = catcher.cursor(cursorOptions).bytes();
    for (const piece of pieces(BYTES, size)) await writer.write(piece);
    await writer.end();
    expect(await read).toEqual(BYTES);
  });

  test('while it reads frames of nearly a window', async () => {
    const cursor = Catcher.from(BYTES, eager).cursor(cursorOptions);
    for (const frame of pieces(BYTES, 4000)) expect(await cursor.readExactly(frame.length)).toEqual(frame);
  });

  test('beside a reader of another kind', async () => {
    const catcher = Catcher.from(BYTES, eager);
    const [framed, all] = [catcher.cursor(cursorOptions), catcher.cursor(cursorOptions)];
    const bytes = all.bytes();
    for (const frame of pieces(BYTES, 4000)) expect(await framed.readExactly(frame.length)).toEqual(frame);
    expect(await bytes).toEqual(BYTES);
  });

  test('in sync calls', () => {
    const cursor = Catcher.from(BYTES, eager).cursor(cursorOptions);
    for (const frame of pieces(BYTES, 3000)) expect(cursor.readExactlySync(frame.length)).toEqual(frame);
  });

  test('in try calls', () => {
    const cursor = Catcher.from(pieces(BYTES, 999), options).cursor(cursorOptions);
    for (let chunk = cursor.tryReadChunk(); chunk; chunk = cursor.tryReadChunk());
    expect(cursor.position).toBe(BYTES.length);
  });

  test('while it reads lines', async () => {
    const lines = Array.from({ length: 5000 }, (_, at) => `line ${at}`);
    const read = [];
    const cursor = Catcher.from(Buffer.from(lines.join('\n')), eager).cursor(cursorOptions);
    for await (const line of cursor.lines()) read.push(line);
    expect(read).toEqual(lines);
  });
});

test("excerpt summarises a command's output through a small window", async () => {
  const program = "process.stdout.write('FIRST' + '.'.repeat(1e7) + 'LAST')";
  using run = await Catcher.spawn(...nodeCommand(program), { ...DROPPING, maxBytes: 64 * KiB });
  const excerpt = await run.output.cursor().excerpt({ head: 5, tail: 4 });
  expect(excerpt).toEqual({ head: 'FIRST', omitted: 1e7, tail: 'LAST' });
});

test.each([
  ['writeSync', ({ writer }) => writer.writeSync('end'), 3],
  ['tryWrite', ({ writer }) => writer.tryWrite('end'), 3],
  ['write', ({ writer }) => writer.write('end'), 3],
  ['writer.abort', ({ writer }) => writer.abort(), 0],
  ['catcher.abort', ({ catcher }) => catcher.abort(), 0],
])('writes that are not awaited do not wait for a reader before %s', async (_, goOn, extra) => {
  const { catcher, writer } = Catcher.withWriter(DROPPING);
  const read = catcher.cursor({ onLoss() {} }).readChunk();
  const writes = [writer.write(pattern(3000)), writer.write(pattern(3000))];
  goOn({ catcher, writer });
  expect(catcher.length).toBe(6000 + extra);
  await Promise.all([read, ...writes]);
});

test('a reader that has had its turn, and is busy, holds nothing up', async () => {
  const catcher = Catcher.from(BYTES, { ...DROPPING, readAhead: Infinity });
  const cursor = catcher.cursor();
  await cursor.readChunk();
  expect(await catcher.load()).toBe(BYTES.length);
  await expect(cursor.readChunk()).rejects.toMatchObject(code('ERR_OVERRUN'));
});
