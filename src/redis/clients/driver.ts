import { hasMethod } from '../../sources/foreign.js';
import type { Driver } from './copy.js';
import { ioRedisDriver } from './ioredis.js';
import { nodeRedisDriver } from './node-redis.js';

/**
 * A client of node-redis, from `createClient`, `createCluster` or `createSentinel`, or an ioredis `Redis` or
 * `Cluster`. It need not be connected.
 */
export interface RedisClient {
  /** Only the client's settings are used. They are copied into connections of the library's own. */
  duplicate(): unknown;
}

export function driverOf(client: unknown): Driver {
  const driver = hasMethod(client, 'duplicate') && (ioRedisDriver(client) ?? nodeRedisDriver(client));
  if (driver) return driver;
  // The value stays out of the message, as it may hold a password.
  throw new TypeError(
    "client must come from node-redis's createClient(), createCluster() or createSentinel(), or be ioredis's " +
      'Redis or Cluster. A pool, a URL or a promise will not do, nor a cluster of node-redis 4.',
  );
}
