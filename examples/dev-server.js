// A test harness: starts a server, waits for its port, uses it, and stops it. Then the port is free, and the log whole.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { Catcher } from 'bytecatcher';

const SERVER = `
  const server = http.createServer((request, response) => {
    console.error('GET', request.url);
    response.end('hello');
  });
  server.listen(0, '127.0.0.1', () => console.log('ready on port \\x1b[1m%s\\x1b[0m', server.address().port));`;

const run = await Catcher.spawn(process.execPath, ['-e', SERVER], { killTree: true, timeout: 60_000 });
try {
  const [, port] = await run.waitFor(/ready on port (\d+)/);
  console.log(`got: ${await (await fetch(`http://127.0.0.1:${port}/page`)).text()}`);
  await run.waitFor('GET /page');

  await run.stop();
  const probe = createServer().listen(Number(port), '127.0.0.1');
  await once(probe, 'listening');
  probe.close();
  console.log('the port is free');

  const { stderr } = await run.result({ tail: 4096 });
  console.log(`server log: ${stderr.trimEnd()}`);
} finally {
  run.close();
}
