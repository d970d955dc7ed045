// Tests a parser with a recording of a command's output.
// Usage: npm test -- examples/replay      With BYTECATCHER_MODE=record, it runs the command again.
import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { checkChunking, Recording } from 'bytecatcher/replay';
import { expect, test } from 'vitest';
import { parseEvents } from './parser.js';

const EVENTS = [
  { type: 'start', job: 'café' },
  { type: 'log', text: '2 € → 300 円' },
  { type: 'end', mood: '🎉' },
];

const path = (name) => fileURLToPath(new URL(name, import.meta.url));
const recording = await Recording.use(path('events.rec'), () => spawn(process.execPath, [path('job.js')]));

async function parse(stream) {
  const events = [];
  for await (const event of parseEvents(stream)) events.push(event);
  return events;
}

test("the parser gives the command's events", async () => {
  expect(await parse(recording.play().toChild().stdout)).toEqual(EVENTS);
});

test('no way of cutting the stream changes them', () => checkChunking(recording, parseEvents));

test('the parser notices a stream that ends inside an event', async () => {
  await expect(parse(recording.play({ endAt: 40 }))).rejects.toThrow('ended inside an event');
});

test('the parser gives the events before a failure, and then the failure', async () => {
  const events = parseEvents(recording.play({ failAt: 40 }));
  expect((await events.next()).value).toEqual(EVENTS[0]);
  await expect(events.next()).rejects.toThrow('ECONNRESET');
});
