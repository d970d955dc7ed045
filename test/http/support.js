import { once } from 'node:events';
import http from 'node:http';
import { Catcher } from 'bytecatcher';
import { onTestFinished } from 'vitest';

/** A server on loopback, for as long as the test runs. */
export async function listen(handle, create = http.createServer) {
  const server = create(handle);
  const sockets = new Set();
  const cut = () => {
    for (const socket of sockets) socket.destroy();
  };
  server.on('connection', (socket) => sockets.add(socket));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    cut();
  });
  const { port } = server.address();
  return { server, port, url: `http://127.0.0.1:${port}/`, cut };
}

/** A catcher that is still being written. */
export async function filled(stored = '0123456789', options = {}, Class = Catcher) {
  const { catcher, writer } = Class.withWriter(options);
  onTestFinished(() => catcher.close());
  await writer.write(stored);
  return { catcher, writer };
}
