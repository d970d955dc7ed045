import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Transform } from 'node:stream';
import { Catcher } from 'bytecatcher';
import { afterAll, beforeAll } from 'vitest';
import { testCases } from '../programs/cases.js';
import { Crew } from '../programs/crew.js';
import { ForeignCatcher } from '../programs/foreign.js';
import { eventually, turns, whenSettled } from '../programs/patience.js';
import { roam } from '../programs/roam.js';
import { POLICIES, SAMPLE } from '../programs/sample.js';
import { commonEnd, Scene } from '../programs/scene.js';
import { collect } from '../support/bytes.js';
import { collectUntil } from '../support/steps.js';
import { has, nodeCommand } from '../support/system.js';
import { inWorker } from '../support/threads.js';
import { fillDiskAfter } from './full-disk.js';

const JOBS = new URL('./jobs.js', import.meta.url);
const DEATHS = ['throws', 'exits', 'is terminated'];
const usesDisk = ({ whenFull, file }) => whenFull === 'spill' || file;

const crew = new Crew(2);
beforeAll(() => crew.ready());
afterAll(() => crew.dismiss());

/** Reads the scene, while `fault` strikes after a random number of steps or of turns of the event loop. */
async function readDuring(scene, fault, more) {
  let steps = scene.random.int(0, 40);
  let struck = false;
  const strike = () => {
    if (!struck) fault();
    struck = true;
  };
  const onStep = () => steps-- === 0 && strike();
  const [endings] = await Promise.all([
    scene.read(crew, { ...more, onStep }),
    turns(scene.random.int(0, 150)).then(strike),
  ]);
  return endings;
}

const wholeRecords = ({ options }, length) => length - (length % options.recordSize);

function sourceIsLetGo({ supply }) {
  return eventually(() => supply && !supply.isLetGo && `the source was cancelled ${supply.cancels} times`);
}

testCases('the source fails', 15, async (trial) => {
  const scene = new Scene(trial);
  const at = trial.random.int(0, scene.total);
  const error = trial.random.pick([new Error('it broke'), new RangeError('it broke'), 'it broke', 404]);
  scene.pull(at, { error });
  const { length, failure } = commonEnd(await scene.read(crew));
  assert.equal(length, wholeRecords(scene, at));
  if (error instanceof Error) assert.equal(failure.message, error.message);
  else assert.equal(failure.code, 'ERR_SOURCE_FAILED');
});

testCases('the transform fails', 15, async (trial) => {
  const scene = new Scene(trial);
  const at = trial.random.int(0, Math.max(0, scene.total - 1));
  let left = at;
  const transform = (chunk, emit) => {
    if (left > 0) emit(chunk.subarray(0, left));
    left -= chunk.length;
    if (left < 0) throw new Error('it broke');
  };
  const later = async (chunk, emit) => transform(await chunk, emit);
  scene.options.transform = trial.random.pick([
    { transform },
    { transform: later },
    new Transform({
      transform(chunk, _, done) {
        later(chunk, (output) => this.push(output)).then(() => done(), done);
      },
    }),
  ]);
  scene.pull(at + 1);
  const { length, failure } = commonEnd(await scene.read(crew));
  assert.deepEqual([length, failure.message], [wholeRecords(scene, at), 'it broke']);
  await sourceIsLetGo(scene);
});

// Node is so slow to start that it is mostly killed before it has written.
const CAT = has.sh() ? ['cat'] : nodeCommand('process.stdin.pipe(process.stdout)');

testCases('the child is killed', 8, async (trial) => {
  const scene = new Scene(trial);
  const signal = trial.random.pick(['SIGKILL', 'SIGTERM']);
  // Its input stays open, so it never ends by itself.
  const child = spawn(...CAT);
  child.stdin.on('error', () => {}).write(SAMPLE.slice(0, scene.total));
  scene.use(Catcher.from(child, scene.options));
  const { failure } = commonEnd(await readDuring(scene, () => child.kill(signal)));
  assert.equal(failure.code, 'ERR_SOURCE_FAILED');
  assert.match(failure.message, new RegExp(signal));
});

const DROPS = {
  disposed: [8, (writer) => writer[Symbol.dispose]()],
  destroyed: [4, (writer) => void writer.toWritable().destroy()],
  collected: [2, () => {}],
};
for (const [how, [count, drop]] of Object.entries(DROPS)) {
  testCases(`the writer is ${how}`, count, async (trial) => {
    const scene = new Scene(trial);
    const at = trial.random.int(0, scene.total);
    scene.push(at, drop);
    const collected =
      how === 'collected' && scene.feeding.then(() => collectUntil(() => scene.catcher.ended));
    const { length, failure } = commonEnd(await scene.read(crew));
    await collected;
    assert.deepEqual([length, failure.code], [wholeRecords(scene, at), 'ERR_SOURCE_FAILED']);
  });
}

testCases('a signal or a thread aborts the stream', 16, async (trial) => {
  const scene = new Scene(trial);
  const controller = trial.controller();
  const reason = new Error('it was called off');
  scene.options.signal = controller.signal;
  scene.pullOrPush();
  const fault = trial.random.pick([
    () => controller.abort(reason),
    () => scene.catcher.abort(reason),
    () => {
      using other = ForeignCatcher.attach(scene.catcher.share());
      other.abort(reason);
    },
  ]);
  const { length, failure } = commonEnd(await readDuring(scene, fault));
  assert(failure ? failure.message === reason.message : length === scene.total);
  await sourceIsLetGo(scene);
});

testCases('the catcher closes under its readers', 16, async (trial) => {
  const scene = new Scene(trial);
  scene.pullOrPush();
  await readDuring(scene, () => scene.catcher.close(), { closes: true });
  await sourceIsLetGo(scene);
});

testCases('the disk fills', 16, async (trial) => {
  const scene = new Scene(trial, { policies: POLICIES.filter(usesDisk) });
  const { options, total } = scene;
  const room = trial.random.int(1, total + 1);
  const byLimit = !options.file && trial.random.chance(0.3);
  trial.log({ room, byLimit });
  if (byLimit) options.maxDiskBytes = room;
  else trial.defer(fillDiskAfter(room));
  scene.pullOrPush();
  const { length, failure } = commonEnd(await scene.read(crew));
  if (failure) {
    assert.match(failure.message, byLimit ? /maxDiskBytes/ : /ENOSPC/);
    assert.equal(failure.code, byLimit ? 'ERR_FULL' : 'ERR_STORAGE');
  } else {
    assert.equal(length, total);
  }
  if (options.file) {
    const saved = readFileSync(options.file, 'latin1');
    assert(SAMPLE.startsWith(saved) && (failure || saved.length === total), 'the file is wrong');
  } else if (options.retain === 'all' && total > room + options.maxBytes + options.recordSize) {
    assert(failure, 'more was stored than there is room for');
  }
  await sourceIsLetGo(scene);
});

for (const how of DEATHS) {
  testCases(`a reading worker ${how}`, 3, async (trial) => {
    const { random } = trial;
    const waiting = POLICIES.filter(({ whenFull }) => whenFull === 'wait');
    const scene = new Scene(trial, { policies: random.chance(0.7) ? waiting : POLICIES });
    scene.pullOrPush();
    const handle = scene.catcher.share();
    const plan = scene.plan({ blocks: true });
    const { worker, result } = inWorker(JOBS, 'readAndDie', {
      handle,
      plan,
      how,
      fatalStep: random.int(-3, 20),
    });
    trial.defer(() => worker.terminate());
    worker.once('message', () => worker.terminate().then(() => scene.catcher.release(handle)));
    const [endings, { error }] = await Promise.all([scene.read(crew), whenSettled(result)]);
    assert.equal(error?.message, how === 'throws' ? 'the worker failed' : undefined);
    assert.deepEqual(commonEnd(endings), { length: scene.total, ended: true, failure: undefined });
    await eventually(() => scene.catcher.stats().cursors > 0 && 'a cursor of the worker is still open');
  });

  testCases(`the owning worker ${how}`, 3, async (trial) => {
    const scene = new Scene(trial);
    const { options, total, stride } = scene;
    const fatalTurn = trial.random.int(0, 300);
    const { worker, result } = inWorker(JOBS, 'ownAndDie', { options, total, stride, fatalTurn, how });
    trial.defer(() => worker.terminate());
    const [[mine, theirs]] = await once(worker, 'message');
    using catcher = Catcher.attach(mine);
    const reason = Object.assign(new Error('the owner is gone'), { code: 'ERR_SOURCE_FAILED' });
    worker.once('message', () => worker.terminate().then(() => catcher.abort(reason))).postMessage('go');
    const died = whenSettled(result);
    if (usesDisk(options)) {
      // A worker's files close with it.
      const { bytes, error } = await collect(catcher);
      assert(SAMPLE.startsWith(bytes.latin1Slice()), 'the bytes are wrong');
      assert.match(error.code, /^ERR_(SOURCE_FAILED|STORAGE)$/);
    } else {
      const readers = [roam(catcher, scene.plan()), crew.roam(0, theirs, scene.plan({ blocks: true }))];
      assert.equal(commonEnd(await Promise.all(readers)).failure.code, 'ERR_SOURCE_FAILED');
    }
    assert.equal((await died).error?.message, how === 'throws' ? 'the worker failed' : undefined);
  });
}
