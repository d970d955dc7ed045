import { RedisStreams } from 'bytecatcher/redis';
import { createClient } from 'redis';

/** @param address The URL of a Redis, or the path of its socket. */
export function connect(address) {
  const client = createClient(address.includes('://') ? { url: address } : { socket: { path: address } });
  return new RedisStreams(client, { prefix: 'log-viewer:' });
}
