import { Catcher } from 'bytecatcher';

export async function readRange({ handle, start, length }) {
  const catcher = Catcher.attach(handle);
  const text = await catcher.cursor({ start, length }).text();
  catcher.close();
  return text;
}

export async function excerpt({ handle, head, tail }) {
  const catcher = Catcher.attach(handle);
  const result = await catcher.cursor().excerpt({ head, tail });
  catcher.close();
  return result;
}

/** Reads all the text with one kind of call. */
export async function readAll({ handle, call }) {
  const catcher = Catcher.attach(handle);
  const cursor = catcher.cursor();
  let all = '';
  if (call === 'text') all = await cursor.text();
  if (call === 'excerpt') all = (await cursor.excerpt({ head: Infinity })).head;
  if (call === 'lines') for await (const line of cursor.lines({ keepEnds: true })) all += line;
  if (call === 'waitFor') while (!all.endsWith('end\n')) all += `${(await cursor.waitFor('')).input}\n`;
  if (call === 'readTextSync') {
    for (let text = ''; text !== null; text = cursor.readTextSync()) all += text;
  }
  catcher.close();
  return all;
}
