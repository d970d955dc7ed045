import { Catcher } from 'bytecatcher';
import { sha256 } from '../support/bytes.js';

export async function hashOfCat(path) {
  const { output } = await Catcher.spawn('cat', [path], { killTree: true });
  return sha256(await output.cursor().bytes());
}
