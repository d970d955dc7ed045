import fs from 'node:fs';

/** Makes positioned writes go short, and then fail, once `room` bytes are written. Returns the undoing. */
export function fillDiskAfter(room) {
  const { write, writeSync } = fs;
  let left = room;
  const take = (length) => {
    const granted = Math.min(length, left);
    left -= granted;
    return granted;
  };
  const full = () => Object.assign(new Error('ENOSPC: no space left on device, write'), { code: 'ENOSPC' });

  fs.write = (...args) => {
    const [fd, bytes, offset, length, position, done] = args;
    if (typeof position !== 'number') return write(...args);
    return left === 0 ? setImmediate(done, full()) : write(fd, bytes, offset, take(length), position, done);
  };
  fs.writeSync = (...args) => {
    const [fd, bytes, offset, length, position] = args;
    if (typeof position !== 'number') return writeSync(...args);
    if (left === 0) throw full();
    return writeSync(fd, bytes, offset, take(length), position);
  };
  return () => Object.assign(fs, { write, writeSync });
}
