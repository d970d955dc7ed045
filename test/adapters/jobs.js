import { Catcher } from 'bytecatcher';
import { collect, sha256 } from '../support/bytes.js';

/** A hash of what each adapter gives. */
export async function hashEveryWay(catcher) {
  const joinLines = async (cursor) => {
    let text = '';
    for await (const line of cursor.lines()) text += `${line}\n`;
    return text;
  };
  const bytesOf = async (chunks) => {
    const { bytes, error } = await collect(chunks);
    if (error) throw error;
    return bytes;
  };
  const results = await Promise.all([
    bytesOf(catcher),
    bytesOf(catcher.cursor().toReadable()),
    bytesOf(catcher.cursor().toReadable({ chunkSize: 1001 })),
    new Response(catcher.cursor().toWebStream()).text(),
    catcher.cursor().bytes(),
    catcher.cursor().text(),
    joinLines(catcher.cursor()),
  ]);
  return results.map(sha256);
}

export function hashAttached(handle) {
  return hashEveryWay(Catcher.attach(handle));
}
