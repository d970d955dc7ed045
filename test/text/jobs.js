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
