import assert from 'node:assert/strict';
import { Catcher } from 'bytecatcher';
import { pieces } from '../support/bytes.js';
import { turns, whenSettled } from './patience.js';
import { roam } from './roam.js';
import { limitsOf, POLICIES, randomOptions, randomSize, SAMPLE } from './sample.js';
import { ASYNC_SOURCES, Supply, SYNC_SOURCES } from './supply.js';

/** A random stream under a random policy, and readers that roam it in this thread and in workers. */
export class Scene {
  /** Under `'fail'` the stream fits in the buffer, unless the scene `overflows`. */
  constructor(trial, { policies = POLICIES, overflows = false } = {}) {
    const { random } = trial;
    const policy = random.pick(policies);
    const size = randomSize(random, random.pick([100, 5000, 100_000]));
    this.trial = trial;
    this.random = random;
    this.options = randomOptions(trial, policy, size);
    this.stride = Math.ceil(size * random.pick([0.2, 1, 2]));
    const total = Math.min(SAMPLE.length, random.int(1, 40) * this.stride);
    this.total = total - (total % this.options.recordSize);
    if (policy.whenFull === 'fail' && !overflows) this.options.maxBytes += this.total;
    trial.log(this.options, { stride: this.stride, total: this.total });
  }

  /** The first `length` bytes of the sample. */
  chunks(length = this.total) {
    const size = () => (this.stride >> 3) + randomSize(this.random, this.stride);
    return [...pieces(Buffer.from(SAMPLE.slice(0, length)), size)];
  }

  /** Starts a catcher over `length` bytes from any kind of source, followed by `fate`. */
  pull(length = this.total, fate = {}) {
    const kind = this.random.pick([...SYNC_SOURCES, ...ASYNC_SOURCES]);
    const supply = new Supply();
    const chunks = this.chunks(length);
    const offer = async (paced) => {
      for (const chunk of chunks) {
        if (paced && chunk.length % 2 === 0) await turns(1);
        supply.offer(chunk);
      }
      supply.finish(fate);
    };
    this.trial.log(kind);
    this.supply = supply;
    this.feeding = offer(ASYNC_SOURCES.includes(kind));
    this.use(Catcher.from(supply.as(kind), this.options));
  }

  /** Starts a catcher with a writer, which writes `length` bytes and is then given to `finish`. */
  push(length = this.total, finish = (writer) => writer.end()) {
    const { catcher, writer } = Catcher.withWriter(this.options);
    const write = async () => {
      for (const chunk of this.chunks(length)) {
        if (chunk.length % 2 === 0) await turns(1);
        if (chunk.length % 3 === 0) await writer.write(chunk);
        else await writeImpatiently(writer, chunk);
      }
      await finish(writer);
    };
    this.trial.log('writer');
    this.use(catcher);
    this.feeding = whenSettled(write());
  }

  pullOrPush() {
    if (this.random.chance(0.7)) this.pull();
    else this.push();
  }

  use(catcher) {
    this.catcher = catcher;
    this.trial.defer(async () => {
      catcher.close();
      await this.feeding;
    });
  }

  /** What one reader will do. */
  plan(more) {
    const { random, stride, total } = this;
    const steps = random.int(0, 40);
    return { seed: random.int(0, 2 ** 30), limits: limitsOf(this.options), stride, total, steps, ...more };
  }

  /** Roams in this thread and in some of the crew's, and gives what each reader saw at its end. */
  read(crew, { onStep, ...more } = {}) {
    const { random, catcher } = this;
    const members = [0, 1].filter(() => random.chance(0.6));
    const there = members.map((member) =>
      crew.roam(member, catcher.share(), this.plan({ ...more, blocks: true })),
    );
    return Promise.all([roam(catcher, this.plan(more), onStep), ...there]);
  }
}

/** Gives up and starts again at each turn of the event loop, which must neither lose nor repeat a byte. */
async function writeImpatiently(writer, chunk) {
  for (;;) {
    const controller = new AbortController();
    setImmediate(() => controller.abort());
    const { error } = await whenSettled(writer.write(chunk, { signal: controller.signal }));
    if (error === undefined) return;
    if (error !== controller.signal.reason) throw error;
  }
}

/** Every reader must have seen one and the same end. */
export function commonEnd(endings) {
  for (const ending of endings) assert.deepEqual(ending, { ...endings[0], ended: true });
  return endings[0];
}
