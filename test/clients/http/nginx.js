import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { findProgram } from './programs.js';
import { makeCertificate } from './tls.js';

/** The lines that the manual gives for a `location`, so that it is those that are tested. */
export function configurationInManual() {
  const manual = readFileSync(new URL('../../../docs/http.md', import.meta.url), 'utf8');
  return /```nginx\n[^`]*?location \S+ \{([^}]*)\}/.exec(manual)[1];
}

async function freePort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/**
 * An nginx of one's own on loopback, with TLS, HTTP/2 and gzip, in front of the group `app`.
 *
 * @param ports Those of the servers in the group. All but the first are backups.
 * @param locations The `location` blocks.
 */
export async function startNginx(ports, locations) {
  const folder = mkdtempSync(join(tmpdir(), 'nginx-'));
  makeCertificate(folder);
  const errors = () => readFileSync(join(folder, 'errors'), 'utf8');
  const servers = ports.map((port, index) => `server 127.0.0.1:${port}${index > 0 ? ' backup' : ''};`);
  const temps = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${name};`,
  );
  const port = await freePort();
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid pid; error_log errors warn; events {}
    http {
      access_log off; ${temps.join(' ')}
      gzip on; gzip_types *; gzip_min_length 0;
      upstream app { ${servers.join(' ')} }
      server { listen 127.0.0.1:${port} ssl http2; ssl_certificate cert; ssl_certificate_key key; ${locations} }
    }`,
  );

  const child = spawn(findProgram('nginx'), ['-p', folder, '-c', 'nginx.conf', '-e', 'errors'], {
    stdio: 'ignore',
  });
  const stop = () => {
    process.off('exit', stop);
    child.kill('SIGKILL');
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  };
  process.on('exit', stop);
  // It writes this file once it is listening.
  while (!existsSync(join(folder, 'pid'))) {
    if (child.exitCode !== null) throw new Error(`nginx did not start: ${errors()}`);
    await setTimeout(10);
  }
  return { origin: `https://127.0.0.1:${port}`, certificate: join(folder, 'cert'), errors, stop };
}
