import assert from 'node:assert/strict';
import { Ring } from 'bytecatcher/ring';
import { expect, test } from 'vitest';
import { pattern } from '../support/bytes.js';
import { seeded } from '../support/random.js';

/** Runs random calls on a ring and on a model of plain numbers. Returns how many items were checked. */
function run(seed, whenFull) {
  const random = seeded(seed);
  const capacity = random.int(1, 40);
  const itemSize = random.pick([1, 1, 3, 8, 300]);
  const maxWindow = random.int(1, capacity);
  const maxTags = 6;
  const ring = Ring.create({ capacity, itemSize, maxWindow, maxTags, whenFull, maxReaders: 4 });
  const writer = ring.writer();
  const readers = [];
  let tags = [];
  let head = 0;
  let claimed = 0;
  let checked = 0;

  const oldest = () => Math.max(0, claimed - capacity);
  const slowest = (of) => Math.min(head, ...readers.map(of));
  const space = () => (whenFull === 'wait' ? capacity - head + slowest((model) => model.position) : capacity);
  const items = (from, to) => {
    const start = Math.max(0, from);
    const zeros = Buffer.alloc((start - from) * itemSize);
    return Buffer.concat([zeros, pattern((to - start) * itemSize, start * itemSize)]);
  };
  const overrun = (model, call) => {
    const lost = oldest() - model.position;
    if (lost <= 0) return false;
    assert.equal(whenFull, 'drop-oldest');
    assert.throws(call, { code: 'ERR_OVERRUN', lost });
    model.position += lost;
    return true;
  };

  const writerSteps = [
    function write() {
      const count = random.int(0, capacity);
      const fits = count <= space();
      assert.equal(writer.tryWrite(items(head, head + count)), fits);
      if (fits) head += count;
      claimed = Math.max(claimed, head);
    },
    function reserve() {
      const count = random.int(1, maxWindow);
      const fits = count <= space();
      const window = writer.tryReserve(count);
      assert.equal(window?.length, fits ? count * itemSize : undefined);
      if (!fits) return;
      const kept = random.int(0, count);
      window.fill(0xee).set(items(head, head + kept));
      writer.commit(kept);
      claimed = Math.max(claimed, head + count);
      head += kept;
    },
    function tag() {
      const added = { position: head + random.int(0, 2), key: random.pick(['a', 'b']), value: random.next() };
      const add = () => writer.tag(added.position, added.key, added.value);
      if (tags.length === maxTags) {
        const horizon = slowest(({ position, history, tagDelay }) => position - history - tagDelay);
        if (tags[0].position >= horizon) return assert.throws(add, { code: 'ERR_FULL' });
        tags.shift();
      }
      add();
      tags = [...tags, added].sort((a, b) => a.position - b.position);
    },
    function removeTag() {
      if (tags.length === 0 || random.chance(0.7)) return;
      const { position, key } = random.pick(tags);
      assert(writer.removeTag(position, key));
      tags = tags.filter((tag) => tag.position !== position || tag.key !== key);
    },
    function join() {
      if (readers.length === 4) return;
      const start = random.pick(['oldest', 'now']);
      const options = { start, history: random.int(0, maxWindow - 1), tagDelay: random.int(0, 3) };
      const reader = (random.chance(0.5) ? ring : Ring.attach(ring.share())).reader(options);
      readers.push({ ...options, reader, position: start === 'now' ? head : oldest() });
    },
  ];

  const readerSteps = [
    function read(model) {
      const into = Buffer.alloc(random.int(itemSize, (capacity + 2) * itemSize));
      if (overrun(model, () => model.reader.tryRead(into))) return;
      const count = Math.min(head - model.position, Math.floor(into.length / itemSize));
      assert.equal(model.reader.tryRead(into), count || undefined);
      assert(into.subarray(0, count * itemSize).equals(items(model.position, model.position + count)));
      model.position += count;
      checked += count;
    },
    function peek(model) {
      const count = random.int(1, maxWindow - model.history);
      if (overrun(model, () => model.reader.tryPeek(count))) return;
      const window = model.reader.tryPeek(count);
      if (model.position + count > head) return assert.equal(window, undefined);
      assert(window.equals(items(model.position - model.history, model.position + count)));
      checked += count;
    },
    function consume(model) {
      const count = random.int(0, head - model.position);
      if (overrun(model, () => model.reader.consume(count))) return;
      model.reader.consume(count);
      model.position += count;
    },
    function findTags({ reader, position, history, tagDelay }) {
      const from = position - random.int(0, history);
      const to = position + random.int(0, capacity);
      const moved = tags.map((tag) => ({ ...tag, position: tag.position + tagDelay }));
      const expected = moved.filter((tag) => tag.position >= from && tag.position < to);
      assert.deepEqual(reader.tags(from, to), expected);
    },
    function leave(model) {
      if (random.chance(0.6)) return;
      model.reader.close();
      readers.splice(readers.indexOf(model), 1);
    },
  ];

  for (let step = 0; step < 500; step++) {
    if (readers.length === 0 || random.chance(0.4)) random.pick(writerSteps)();
    else random.pick(readerSteps)(random.pick(readers));
    assert.deepEqual([writer.position, writer.spaceAvailable], [head, space()]);
    assert.equal(ring.readerCount, readers.length);
    for (const { reader, position } of readers) {
      assert.deepEqual([reader.position, reader.available], [position, head - Math.max(position, oldest())]);
    }
  }
  return checked;
}

test.each(['wait', 'drop-oldest'])("random calls under '%s' match a plain model", (whenFull) => {
  let checked = 0;
  for (let seed = 1; seed <= 60; seed++) {
    try {
      checked += run(seed, whenFull);
    } catch (cause) {
      throw new Error(`Seed ${seed} failed`, { cause });
    }
  }
  expect(checked).toBeGreaterThan(10_000);
});
