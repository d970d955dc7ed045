import { hasMethod, ignore } from '../../sources/foreign.js';
import {
  type AddressMap,
  type CopyClient,
  type Discovery,
  type Driver,
  mapAddress,
  type RedisCommand,
  type ServerAddress,
} from './copy.js';

interface IoRedis {
  options: Partial<ServerAddress> & {
    keyPrefix?: string;
    natMap?: AddressMap | null;
    tls?: object;
    Connector?: unknown;
    name?: string;
    sentinels?: (Partial<ServerAddress> & { family?: number })[] | null;
    sentinelUsername?: string;
    sentinelPassword?: string;
    sentinelTLS?: object;
    enableTLSForSentinelMode?: boolean;
  };
  stream?: { unref(): void };
  on(event: string, listener: (first: Buffer, second: Buffer) => void): unknown;
  duplicate(options: object): IoRedis;
  connect(): Promise<unknown>;
  callBuffer(...command: RedisCommand): Promise<unknown>;
  disconnect(): unknown;
}

interface IoRedisCluster {
  options: { keyPrefix?: string; natMap?: AddressMap; redisOptions?: { keyPrefix?: string } };
  on(event: string, listener: (error: unknown) => void): unknown;
  duplicate(startupNodes: [], options: object): IoRedisCluster;
  connect(): Promise<unknown>;
  nodes(): IoRedis[];
  disconnect(): unknown;
}

/** `undefined` if `client` is not of ioredis, or of a fork of it. */
export function ioRedisDriver(client: unknown): Driver | undefined {
  if (!hasMethod(client, 'callBuffer')) return undefined;
  if (hasMethod(client, 'nodes')) {
    const cluster = client as IoRedisCluster;
    const keyPrefix = `${cluster.options.keyPrefix || (cluster.options.redisOptions?.keyPrefix ?? '')}`;
    return { kind: 'cluster', keyPrefix, discover: () => discoverCluster(cluster) };
  }
  const redis = client as IoRedis;
  const { sentinels, name, Connector } = redis.options;
  const keyPrefix = `${redis.options.keyPrefix ?? ''}`;
  if (!sentinels?.length || !name || Connector) return { kind: 'single', keyPrefix, copy: copier(redis) };
  return { kind: 'sentinel', keyPrefix, masterName: name, discover: async () => discoverSentinels(redis) };
}

async function discoverCluster(original: IoRedisCluster): Promise<Discovery> {
  const cluster = original.duplicate([], {
    lazyConnect: true,
    clusterRetryStrategy: () => null,
    enableReadyCheck: false,
    shardedSubscribers: false,
  });
  // `connect` only says that no node would do. This says why.
  let reason: unknown;
  cluster.on('error', ignore);
  cluster.on('node error', (error) => (reason = error));
  try {
    await cluster.connect();
    const nodes = cluster.nodes();
    return {
      seeds: nodes.map((node) => ({ host: `${node.options.host}`, copy: copier(node) })),
      at(announced) {
        const address = mapAddress(original.options.natMap, announced);
        // A startup node may have settings of its own.
        const same = nodes.find(
          ({ options }) => options.host === address.host && options.port === address.port,
        );
        return copier(same ?? nodes[0], address);
      },
    };
  } catch (error) {
    throw reason ?? error;
  } finally {
    cluster.disconnect();
  }
}

function discoverSentinels(redis: IoRedis): Discovery {
  const { options } = redis;
  const direct = { sentinels: null, path: undefined };
  const toSentinel = {
    ...direct,
    username: options.sentinelUsername,
    password: options.sentinelPassword,
    tls: options.sentinelTLS,
    db: 0,
    enableReadyCheck: false,
  };
  const toMaster = { ...direct, tls: options.enableTLSForSentinelMode ? options.tls : undefined };
  return {
    seeds: (options.sentinels ?? []).map(({ host = 'localhost', port = 26379, family }) => ({
      host,
      copy: copier(redis, { ...toSentinel, host, port, ...(family && { family }) }),
    })),
    at: (address) => copier(redis, { ...toMaster, ...mapAddress(options.natMap, address) }),
  };
}

const OVERRIDES = {
  lazyConnect: true,
  retryStrategy: null,
  sentinelRetryStrategy: null,
  reconnectOnError: null,
  protocol: 2,
  replyMapping: 'legacy',
  maintNotifications: 'disabled',
  keyPrefix: '',
  readOnly: false,
  monitor: false,
  // With it, version 5 leaves the command's name out of `callBuffer`.
  enableAutoPipelining: false,
  commandTimeout: undefined,
  socketTimeout: undefined,
  // Otherwise a socket that Redis does not close lingers for two seconds.
  disconnectTimeout: 0,
};

function copier(original: IoRedis, settings?: object): CopyClient {
  return (events) => {
    const client = original.duplicate({ ...settings, ...OVERRIDES });
    client.on('connect', () => client.stream?.unref());
    client.on('error', events.broken);
    client.on('end', () => events.broken(new Error('The connection was closed.')));
    client.on('moved', () => events.broken(new Error('A channel has moved to another shard.')));
    for (const event of ['messageBuffer', 'smessageBuffer']) {
      client.on(event, (channel, message) => events.message(`${channel}`, message));
    }
    return {
      connect: () => client.connect(),
      send: (command) => client.callBuffer(...command),
      // ioredis enters subscriber mode only for these names in lower case.
      subscribe: (channel, sharded) => client.callBuffer(sharded ? 'ssubscribe' : 'subscribe', channel),
      unsubscribe: (channel, sharded) => client.callBuffer(sharded ? 'sunsubscribe' : 'unsubscribe', channel),
      destroy: () => client.disconnect(),
    };
  };
}
