import { Cluster, Redis } from 'ioredis';
import { Cluster as Cluster5, Redis as Redis5 } from 'ioredis5';
import { createClient, createCluster, createSentinel } from 'redis';

/** Each makes a client that is not connected. */
export const CLIENTS = {
  'node-redis': (path, options) => createClient({ socket: { path }, ...options }),
  ioredis: (path, options) => new Redis({ path, lazyConnect: true, ...options }),
};

// Each of these takes the addresses to start from, and how to log in to the masters and to map their addresses.

const ioCluster =
  (Class) =>
  (nodes, { map, ...redisOptions }) =>
    new Class(nodes, { lazyConnect: true, natMap: map, redisOptions });
const ioSentinel =
  (Class) =>
  (sentinels, { map, ...login }) =>
    new Class({ name: 'main', sentinels, lazyConnect: true, natMap: map, ...login });

export const CLUSTER_CLIENTS = {
  'node-redis': (nodes, { map, ...defaults }) =>
    createCluster({ rootNodes: nodes.map((socket) => ({ socket })), nodeAddressMap: map, defaults }),
  ioredis: ioCluster(Cluster),
  'ioredis 5': ioCluster(Cluster5),
};

export const SENTINEL_CLIENTS = {
  'node-redis': (sentinelRootNodes, { map, ...nodeClientOptions }) =>
    createSentinel({ name: 'main', sentinelRootNodes, nodeAddressMap: map, nodeClientOptions }),
  ioredis: ioSentinel(Redis),
  'ioredis 5': ioSentinel(Redis5),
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
