import { inspect } from 'node:util';
import { Fanout } from 'bytecatcher/fanout';
import { Latest } from 'bytecatcher/latest';
import { Handoff, WorkQueue } from 'bytecatcher/queue';
import { Ring } from 'bytecatcher/ring';
import { expect, test } from 'vitest';

const three = Buffer.from('abc');

/** Each makes a buffer and uses it a little, and says how each object shows then. */
const uses = {
  Ring() {
    const ring = Ring.create({ capacity: 8 });
    const [writer, reader] = [ring.writer(), ring.reader()];
    writer.writeSync(three);
    reader.consume(1);
    return [
      [ring, "Ring { capacity: 8, itemSize: 1, readerCount: 1, state: 'open' }"],
      [writer, "RingWriter { position: 3, state: 'open' }"],
      [reader, "RingReader { position: 1, available: 2, state: 'open' }"],
    ];
  },
  WorkQueue() {
    const queue = WorkQueue.create({ capacity: 2, maxItemBytes: 8, whenFull: 'drop-oldest' });
    const producer = queue.producer();
    producer.tryPushMany([three, three, three]);
    producer.end();
    return [
      [queue, "WorkQueue { size: 2, capacity: 2, dropped: 1, consumers: 1, state: 'ended' }"],
      [producer, "Producer { pushed: 3, state: 'ended' }"],
      [queue.consumer(), "Consumer { done: false, state: 'open' }"],
    ];
  },
  Latest() {
    const latest = Latest.create({ maxItemBytes: 8 });
    const [writer, reader] = [latest.writer(), latest.reader()];
    writer.publish(three, 4);
    reader.current();
    writer.publish(three);
    writer.abort();
    return [
      [latest, "Latest { readers: 1, state: 'failed' }"],
      [writer, "LatestWriter { version: 5, state: 'failed' }"],
      [reader, "LatestReader { version: 4, state: 'open' }"],
    ];
  },
  Handoff() {
    const handoff = Handoff.create({ maxReceivers: 2, maxItemBytes: 8 });
    const receiver = handoff.receiver();
    receiver.receive().catch(() => {});
    return [
      [handoff, "Handoff { receivers: 1, state: 'open' }"],
      [handoff.sender(), "Sender { state: 'open' }"],
      [receiver, "Receiver { waiting: true, state: 'open' }"],
    ];
  },
  Fanout() {
    const fanout = new Fanout();
    const subscriber = fanout.subscribe();
    fanout.publishMany([1, 2]);
    return [
      [fanout, "Fanout { size: 2, subscriberCount: 1, state: 'open' }"],
      [subscriber, "Subscriber { unread: 2, state: 'open' }"],
    ];
  },
};

test.each(Object.keys(uses))('a %s and its two sides show their figures, also once closed', (name) => {
  const shown = uses[name]();
  for (const [object, text] of shown) expect(inspect(object, { breakLength: Infinity })).toBe(text);
  shown[0][0].close();
  for (const [object] of shown) expect(inspect(object)).toContain("state: 'closed'");
});

test('an evicted subscriber says so', () => {
  const fanout = new Fanout({ capacity: 1, gracePeriod: 0 });
  const subscriber = fanout.subscribe();
  fanout.publishMany([1, 2]);
  expect(inspect(subscriber)).toBe("Subscriber { unread: 0, state: 'evicted' }");
});
