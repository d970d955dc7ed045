import { parentPort } from 'node:worker_threads';
import { Catcher } from 'bytecatcher';
import { turns } from '../programs/patience.js';
import { roam } from '../programs/roam.js';
import { SAMPLE } from '../programs/sample.js';

/** Ends this worker without closing anything. To be terminated, it asks, and goes on working meanwhile. */
function die(how) {
  if (how === 'exits') process.exit(1);
  if (how === 'is terminated') parentPort.postMessage('now');
  else {
    process.nextTick(() => {
      throw new Error('the worker failed');
    });
  }
}

/** Roams a stream, and dies at step `fatalStep`: if that is negative, before it opens a cursor. */
export async function readAndDie({ handle, plan, fatalStep, how }) {
  const catcher = Catcher.attach(handle);
  let step = 0;
  if (fatalStep >= 0) await roam(catcher, plan, () => step++ === fatalStep && die(how));
  if (fatalStep < 0 || fatalStep >= step) die(how);
  await new Promise(() => setInterval(() => catcher, 1000));
}

/** Owns a stream that never ends, posts two handles for it, and dies `fatalTurn` turns after it is told to. */
export async function ownAndDie({ options, total, stride, fatalTurn, how }) {
  async function* source() {
    for (let at = 0; at < total; at += stride) {
      yield SAMPLE.slice(at, Math.min(total, at + stride));
      await turns(1);
    }
    await new Promise(() => {});
  }
  const catcher = Catcher.from(source(), options);
  parentPort.postMessage([catcher.share(), catcher.share()]);
  await new Promise((resolve) => parentPort.on('message', resolve));
  await turns(fatalTurn);
  die(how);
}
