// Publishes what its parent tells it to write, and reports how that ended.
import { PassThrough } from 'node:stream';
import { RedisStreams } from 'bytecatcher/redis';
import { pattern } from '../../support/bytes.js';
import { CLIENTS } from './clients.js';

const { client, path, key, options } = JSON.parse(process.argv[2]);
const streams = new RedisStreams(CLIENTS[client](path), options);
const source = new PassThrough();
let length = 0;

process.on('message', ({ write, end, fail }) => {
  if (write) source.write(pattern(write, length));
  length += write ?? 0;
  if (end) source.end();
  if (fail) source.destroy(Object.assign(new Error(fail), { code: 'E_OWN' }));
});

const failure = await streams.publish(key, source).catch(({ code, message }) => ({ code, message }));
// Nothing is closed: the process has to exit by itself.
process.send({ failure, cancelled: source.destroyed && !source.readableEnded }, () => process.disconnect());
