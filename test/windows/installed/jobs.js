import { createHash } from 'node:crypto';
import { Catcher } from 'bytecatcher';
import { WorkQueue } from 'bytecatcher/queue';
import { Ring } from 'bytecatcher/ring';

export async function hash(handle) {
  const digest = createHash('sha256');
  for await (const chunk of Catcher.attach(handle).cursor().borrowChunks()) digest.update(chunk);
  return digest.digest('hex');
}

export function hashSync(handle) {
  const cursor = Catcher.attach(handle).cursor();
  const digest = createHash('sha256');
  for (let chunk = cursor.readChunkSync(); chunk; chunk = cursor.readChunkSync()) digest.update(chunk);
  return digest.digest('hex');
}

export function readAtSync({ handle, offset, length }) {
  return String(Catcher.attach(handle).readAtSync(offset, length));
}

export async function takeOne({ ring, queue }) {
  const samples = await Ring.attach(ring).reader().peek(4);
  return [String(samples), String(WorkQueue.attach(queue).consumer().popSync())];
}

export async function printed({ command, options }) {
  const { output } = await Catcher.spawn(command, options);
  return output.cursor().text();
}
