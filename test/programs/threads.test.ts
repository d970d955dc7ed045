import assert from 'node:assert/strict';
import { Catcher } from 'bytecatcher';
import { afterAll, beforeAll } from 'vitest';
import { testCases } from './cases.js';
import { Crew } from './crew.js';
import { outcomeOf } from './patience.js';
import { describePolicy, POLICIES } from './sample.js';
import { commonEnd, Scene } from './scene.js';

const crew = new Crew(2);
beforeAll(() => crew.ready());
afterAll(() => crew.dismiss());

async function run(scene) {
  const { total, options } = scene;
  scene.pullOrPush();
  for (const { length, ended, failure } of await scene.read(crew, { quits: true, blocks: true })) {
    if (failure) assert(failure.code === 'ERR_FULL' && options.whenFull === 'fail', failure.message);
    else assert(ended ? length === total : length <= total, `the stream ended at ${length}`);
  }
  assert(scene.catcher.stats().memoryBytes < options.maxBytes + options.recordSize);
  assert.equal(scene.catcher.stats().cursors, 0);
}

for (const policy of POLICIES) {
  testCases(`${describePolicy(policy)}, in three threads`, 6, (trial) =>
    run(new Scene(trial, { policies: [policy], overflows: true })),
  );
}

testCases('a short grace period, in three threads', 6, (trial) => {
  const policies = POLICIES.filter(({ whenFull }) => whenFull === 'wait');
  const scene = new Scene(trial, { policies });
  scene.options.gracePeriod = trial.random.int(0, 2);
  return run(scene);
});

testCases('a writer that blocks, and two reading workers', 12, async (trial) => {
  const scene = new Scene(trial);
  const { catcher, writer } = Catcher.withWriter(scene.options);
  scene.use(catcher);
  const readers = [0, 1].map((member) => crew.roam(member, catcher.share(), scene.plan({ blocks: true })));
  for (const chunk of scene.chunks()) {
    const options = chunk.length % 2 === 0 ? { timeout: 1 } : undefined;
    for (let done = false; !done; ) {
      const { error } = outcomeOf(() => writer.writeSync(chunk, options));
      assert(!error || error.code === 'ERR_TIMEOUT', error);
      done = !error;
    }
  }
  await writer.end();
  assert.deepEqual(commonEnd(await Promise.all(readers)), {
    length: scene.total,
    ended: true,
    failure: undefined,
  });
});
