import { Redis } from 'ioredis';
import { createClient } from 'redis';

/** Each makes a client that is not connected. */
export const CLIENTS = {
  'node-redis': (path, options) => createClient({ socket: { path }, ...options }),
  ioredis: (path, options) => new Redis({ path, lazyConnect: true, ...options }),
};

/** Runs one command on a connection of its own. */
export async function command(path, ...words) {
  const client = CLIENTS.ioredis(path);
  try {
    return await client.call(...words);
  } finally {
    client.disconnect();
  }
}
