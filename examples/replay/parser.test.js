// Replays a recorded stream to a parser under every chunk size, and cut short at every offset.
// Usage: npm test -- replay
import { Catcher } from 'bytecatcher';
import { afterAll, expect, test } from 'vitest';
import { parseEvents } from './parser.js';

const EVENTS = [
  { type: 'start', job: 'café' },
  { type: 'log', text: '2 € → 300 円' },
  { type: 'end', mood: '🎉' },
];

const recording = await Catcher.open(new URL('events.ndjson', import.meta.url));
const sizes = Array.from({ length: recording.length }, (_, index) => index + 1);
afterAll(() => recording.close());

async function parse(stream) {
  const events = [];
  for await (const event of parseEvents(stream)) events.push(event);
  return events;
}

test('the parser gives the same events under every chunk size', async () => {
  for (const chunkSize of sizes) {
    const events = await parse(recording.cursor().toReadable({ chunkSize }));
    expect(events, `chunks of ${chunkSize}`).toEqual(EVENTS);
  }
});

test('the parser notices a stream that ends inside an event', async () => {
  const text = await recording.cursor().bytes();
  for (const length of sizes.filter((size) => text[size - 1] !== 0x0a)) {
    const parsing = parse(recording.cursor({ length }).toReadable());
    await expect(parsing, `cut at ${length}`).rejects.toThrow('ended inside an event');
  }
});

test('the parser gives the events before a failure, and then the failure', async () => {
  const { catcher, writer } = Catcher.withWriter();
  await writer.write(await recording.readAt(0, 40));
  writer.abort(new Error('connection reset'));

  const events = parseEvents(catcher.cursor().toReadable({ chunkSize: 7 }));
  expect((await events.next()).value).toEqual(EVENTS[0]);
  await expect(events.next()).rejects.toThrow('connection reset');
});
