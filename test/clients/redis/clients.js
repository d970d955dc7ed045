import { Cluster, Redis } from 'ioredis';
import { Cluster as Cluster5, Redis as Redis5 } from 'ioredis5';
import { createClient, createCluster, createSentinel } from 'redis';

/** Each makes a client that is not connected. */
export const CLIENTS = {
  'node-redis': (path, options) => createClient({ socket: { path }, ...options }),
  ioredis: (path, options) => new Redis({ path, lazyConnect: true, ...options }),
};

/** Each takes the addresses to start from, and the password of the masters. */
export const CLUSTER_CLIENTS = {
  'node-redis': (nodes, password) =>
    createCluster({ rootNodes: nodes.map((socket) => ({ socket })), defaults: { password } }),
  ioredis: (nodes, password) => new Cluster(nodes, { lazyConnect: true, redisOptions: { password } }),
  'ioredis 5': (nodes, password) => new Cluster5(nodes, { lazyConnect: true, redisOptions: { password } }),
};

export const SENTINEL_CLIENTS = {
  'node-redis': (sentinelRootNodes, password) =>
    createSentinel({ name: 'main', sentinelRootNodes, nodeClientOptions: { password } }),
  ioredis: (sentinels, password) => new Redis({ name: 'main', sentinels, password, lazyConnect: true }),
  'ioredis 5': (sentinels, password) => new Redis5({ name: 'main', sentinels, password, lazyConnect: true }),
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
