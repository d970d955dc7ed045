// Two HTTP servers serve one stream from Redis. The first is killed, and the client resumes from the second.
// Usage: npm install --no-save redis && node examples/two-servers.js REDIS_URL_OR_SOCKET_PATH
import { fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Catcher } from 'bytecatcher';
import { download, send } from 'bytecatcher/http';
import { RedisStreams } from 'bytecatcher/redis';
import { createClient } from 'redis';

const [address, role] = process.argv.slice(2);
if (!address) throw new Error('Give the URL of a Redis, or the path of its socket.');
const streams = new RedisStreams(
  createClient(address.includes('://') ? { url: address } : { socket: { path: address } }),
  { ttl: 60_000 },
);

async function serve() {
  const server = createServer(async (request, response) => {
    const stream = await streams.open(request.url.slice(1)).catch((error) => {
      response.writeHead(error.code === 'ERR_NOT_FOUND' ? 404 : 503).end();
    });
    if (!stream) return;
    const copy = Catcher.from(stream, { whenFull: 'spill' });
    // The id is the same on every machine, so a client can resume on any of them.
    await send(copy, request, response, { etag: stream.id });
    copy.close();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  process.on('disconnect', () => process.exit()).send(server.address().port);
}

async function startServer() {
  const child = fork(new URL(import.meta.url), [address, 'server']);
  const [port] = await once(child, 'message');
  return { child, url: `http://127.0.0.1:${port}` };
}

async function demonstrate() {
  const key = randomUUID();
  const { catcher, writer } = Catcher.withWriter();
  const published = streams.publish(key, catcher);
  await streams.open(key);
  const servers = await Promise.all([startServer(), startServer()]);

  // This stands in for a load balancer.
  let current = 0;
  const balanced = (_, init) =>
    fetch(`${servers[current].url}/${key}`, init).catch((error) => {
      current = (current + 1) % servers.length;
      throw error;
    });
  const lines = Catcher.from(download(servers[0].url, { fetch: balanced }))
    .cursor()
    .lines();

  for (let step = 1; step <= 4; step++) {
    await writer.write(`step ${step}\n`);
    const { value } = await lines.next();
    console.log(`server ${current + 1}: ${value}`);
    if (step !== 2) continue;
    servers[0].child.kill('SIGKILL');
    await once(servers[0].child, 'exit');
    console.log('server 1 is killed');
  }
  await Promise.all([writer.end(), published]);
  if ((await lines.next()).done) console.log('complete');
  servers[1].child.disconnect();
}

await (role === 'server' ? serve() : demonstrate());
