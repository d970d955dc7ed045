// Publishes and follows a stream through each cluster or sentinel client. Nothing is closed: it has to exit by itself.
import assert from 'node:assert/strict';
import { text } from 'node:stream/consumers';
import { Catcher } from 'bytecatcher';
import { RedisStreams } from 'bytecatcher/redis';
import { CLUSTER_CLIENTS, SENTINEL_CLIENTS } from './clients.js';

const [kind, port, password] = process.argv.slice(2);

for (const [name, make] of Object.entries(kind === 'cluster' ? CLUSTER_CLIENTS : SENTINEL_CLIENTS)) {
  const streams = new RedisStreams(make([{ host: '127.0.0.1', port: Number(port) }], { password }));
  const { catcher, writer } = Catcher.withWriter();
  const published = streams.publish(`round trip ${name}`, catcher);
  const reader = await streams.open(`round trip ${name}`);
  const first = reader.next();
  await writer.write('a');
  assert.equal(`${(await first).value}`, 'a');
  await writer.write('b');
  await Promise.all([writer.end(), published]);
  assert.equal(await text(reader), 'b');
}
