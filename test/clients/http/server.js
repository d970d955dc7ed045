// Serves streams under the framework that is named, in Node, Bun or Deno, and prints its port.
// GET /NAME serves a stream that starts as the ten digits. POST /NAME/ACTION acts on it, and counts its cursors.
import { once } from 'node:events';
import { Catcher } from 'bytecatcher';
import { respond, send } from 'bytecatcher/http';

const HOST = '127.0.0.1';
const streams = new Map();

function streamOf(name) {
  if (!streams.has(name)) {
    streams.set(name, Catcher.withWriter());
    streams.get(name).writer.tryWrite('0123456789');
  }
  return streams.get(name);
}

async function act({ name, action }) {
  const { catcher, writer } = streamOf(name);
  if (action === 'write') await writer.write('abc');
  if (action === 'flood') await writer.write(Buffer.alloc(3_000_000, 'abcdefg'));
  if (action === 'end') await writer.end();
  if (action === 'fail') writer.abort(new Error('broken'));
  return `${catcher.stats().cursors}`;
}

async function honoApp() {
  const { Hono } = await import('hono');
  const { compress } = await import('hono/compress');
  return new Hono()
    .use(compress({ threshold: 0 }))
    .get('/:name', (c) =>
      respond(streamOf(c.req.param('name')).catcher, c.req.raw, { contentType: 'text/plain' }),
    )
    .post('/:name/:action', async (c) => c.text(await act(c.req.param())));
}

async function honoOnNode(overrideGlobalObjects) {
  const { serve } = await import('@hono/node-server');
  const server = serve({ fetch: (await honoApp()).fetch, hostname: HOST, port: 0, overrideGlobalObjects });
  await once(server, 'listening');
  return server.address().port;
}

const FRAMEWORKS = {
  async express() {
    const app = (await import('express')).default();
    app.get('/:name', (request, response) => send(streamOf(request.params.name).catcher, request, response));
    app.post('/:name/:action', async (request, response) => response.send(await act(request.params)));
    const server = app.listen(0, HOST);
    await once(server, 'listening');
    return server.address().port;
  },
  async fastify() {
    const app = (await import('fastify')).default();
    app.get('/:name', (request, reply) =>
      send(streamOf(request.params.name).catcher, request.raw, reply.hijack().raw),
    );
    app.post('/:name/:action', (request) => act(request.params));
    await app.listen({ host: HOST, port: 0 });
    return app.server.address().port;
  },
  hono: () => honoOnNode(true),
  'hono-native-response': () => honoOnNode(false),
  bun: async () => Bun.serve({ fetch: (await honoApp()).fetch, hostname: HOST, port: 0 }).port,
  deno: async () => Deno.serve({ hostname: HOST, port: 0, onListen() {} }, (await honoApp()).fetch).addr.port,
};

console.log(`${await FRAMEWORKS[process.argv[2]]()}`);
