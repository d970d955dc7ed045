import { hasMethod, quietly } from '../../sources/foreign.js';
import {
  type AddressMap,
  type CopyClient,
  type Discovery,
  type Driver,
  mapAddress,
  type RedisCommand,
  SEED_TIMEOUT_MS,
  type ServerAddress,
} from './copy.js';

interface NodeRedisOptions {
  keyPrefix?: string | Buffer;
  socket?: object;
}

interface NodeRedis {
  options?: NodeRedisOptions;
  on(event: string, listener: (error: unknown) => void): unknown;
  duplicate(options: object): NodeRedis;
  connect(): Promise<unknown>;
  sendCommand(command: RedisCommand, options: object): Promise<unknown>;
  subscribe(channel: string, listener: (message: Buffer) => void, asBuffers: true): Promise<unknown>;
  sSubscribe: NodeRedis['subscribe'];
  unsubscribe(channel: string): Promise<unknown>;
  sUnsubscribe: NodeRedis['unsubscribe'];
  unref(): void;
  /** Before version 5, `disconnect` does this. */
  destroy?(): void;
  disconnect(): unknown;
}

/** A cluster or sentinel client. Each has only its own half of the members. */
interface NodeRedisGroup {
  _self: unknown;
  on(event: string, listener: (error: unknown) => void): unknown;
  duplicate(options?: object): NodeRedisGroup;
  connect(): Promise<unknown>;
  destroy(): unknown;
  masters: ServerAddress[];
  replicas: ServerAddress[];
  getRandomNode(): unknown;
  nodeClient(node: unknown): Promise<NodeRedis>;
  _execute(isReadonly: false, use: (client: NodeRedis) => Promise<NodeRedis>): Promise<NodeRedis>;
}

interface NodeRedisGroupOptions {
  keyPrefix?: string | Buffer;
  nodeAddressMap?: AddressMap;
  defaults?: NodeRedisOptions;
  name: string;
  sentinelRootNodes: ServerAddress[];
  nodeClientOptions?: NodeRedisOptions;
  sentinelClientOptions?: NodeRedisOptions;
}

type NodeRedisClass = new (options: object) => NodeRedis;

/** `undefined` if `client` is not of node-redis. */
export function nodeRedisDriver(client: unknown): Driver | undefined {
  if (!hasMethod(client, 'sendCommand')) return undefined;
  if (hasMethod(client, 'unref')) {
    const redis = client as NodeRedis;
    const copy = copier(() => redis.duplicate(overridden({ socket: { ...redis.options?.socket } })));
    return { kind: 'single', keyPrefix: `${redis.options?.keyPrefix ?? ''}`, copy };
  }
  const group = client as NodeRedisGroup;
  const isCluster = hasMethod(group, 'nodeClient');
  if (!group._self || !(isCluster || hasMethod(group, 'getMasterNode'))) return undefined;
  const options = optionsOf(group);
  const keyPrefix = `${options.keyPrefix ?? ''}`;
  if (isCluster) return { kind: 'cluster', keyPrefix, discover: () => discoverCluster(group, options) };
  let known: Discovery | undefined;
  const discover = async (): Promise<Discovery> => (known ??= await discoverSentinels(group, options));
  return { kind: 'sentinel', keyPrefix, masterName: options.name, discover };
}

/** A sentinel client keeps its options private, but `duplicate` passes them to whatever constructor it finds. */
function optionsOf(group: NodeRedisGroup): NodeRedisGroupOptions {
  return group.duplicate.call({ __proto__: { constructor: Object }, _self: group._self }) as never;
}

// Neither kind of client can make a connection that is ours alone, or that lets the process exit. So a copy of it
// is connected once, to learn the class of the plain clients inside it.

function discoverCluster(original: NodeRedisGroup, options: NodeRedisGroupOptions): Promise<Discovery> {
  const settings = { minimizeConnections: true, defaults: failingFast(options.defaults) };
  return whileConnected(original, settings, async (cluster) => {
    const Client = classOf(await cluster.nodeClient(cluster.getRandomNode()));
    const at = (address: ServerAddress): CopyClient =>
      copierAt(Client, options.defaults, mapAddress(options.nodeAddressMap, address));
    const seeds = [...cluster.masters, ...cluster.replicas].map((node) => ({
      host: node.host,
      copy: at(node),
    }));
    return { seeds, at };
  });
}

function discoverSentinels(original: NodeRedisGroup, options: NodeRedisGroupOptions): Promise<Discovery> {
  const { nodeClientOptions, sentinelClientOptions, nodeAddressMap } = options;
  const settings = {
    maxCommandRediscovers: 0,
    scanInterval: 0,
    replicaPoolSize: 0,
    reserveClient: false,
    nodeClientOptions: failingFast(nodeClientOptions),
    sentinelClientOptions: failingFast(sentinelClientOptions),
  };
  return whileConnected(original, settings, async (sentinel) => {
    const Client = classOf(await sentinel._execute(false, async (client) => client));
    return {
      seeds: options.sentinelRootNodes.map((node) => ({
        host: node.host,
        copy: copierAt(Client, sentinelClientOptions, mapAddress(nodeAddressMap, node)),
      })),
      at: (address) => copierAt(Client, nodeClientOptions, mapAddress(nodeAddressMap, address)),
    };
  });
}

async function whileConnected<T>(
  original: NodeRedisGroup,
  settings: object,
  use: (group: NodeRedisGroup) => Promise<T>,
): Promise<T> {
  const group = original.duplicate({ ...settings, clientSideCache: undefined });
  // `connect` only says that no server would do. This says why.
  let reason: unknown;
  group.on('error', (error) => (reason = error));
  try {
    await group.connect();
    reason = undefined;
    return await use(group);
  } catch (error) {
    throw reason ?? error;
  } finally {
    quietly(() => group.destroy());
  }
}

function failingFast(options: NodeRedisOptions | undefined): object {
  const limits = {
    reconnectStrategy: false,
    connectTimeout: SEED_TIMEOUT_MS,
    socketTimeout: SEED_TIMEOUT_MS,
  };
  return { ...options, socket: { ...options?.socket, ...limits } };
}

function classOf(client: NodeRedis): NodeRedisClass {
  return Object.getPrototypeOf(client).constructor;
}

function copierAt(
  Client: NodeRedisClass,
  options: NodeRedisOptions | undefined,
  at: ServerAddress,
): CopyClient {
  return copier(() => new Client(overridden({ ...options, socket: { ...options?.socket, ...at } })));
}

function overridden(options: NodeRedisOptions): object {
  return {
    ...options,
    socket: { ...options.socket, reconnectStrategy: false, socketTimeout: undefined },
    RESP: 2,
    keyPrefix: undefined,
    readonly: false,
    maintNotifications: 'disabled',
    clientSideCache: undefined,
    emitInvalidate: false,
    commandOptions: { timeout: undefined },
    commandsQueueMaxLength: undefined,
    pingInterval: undefined,
    legacyMode: false,
  };
}

/** The first is for version 4. The second maps RESP's bulk strings, whose type byte is `$`. */
const AS_BUFFERS = { returnBuffers: true, typeMapping: { ['$'.charCodeAt(0)]: Buffer } };

function copier(create: () => NodeRedis): CopyClient {
  return (events) => {
    const client = create();
    client.unref();
    client.on('error', events.broken);
    client.on('end', () => events.broken(new Error('The connection was closed.')));
    client.on('sharded-channel-moved', () =>
      events.broken(new Error('A channel has moved to another shard.')),
    );
    return {
      connect: () => client.connect(),
      send: (command) => client.sendCommand(command, AS_BUFFERS),
      subscribe: (channel, sharded) =>
        client[sharded ? 'sSubscribe' : 'subscribe'](
          channel,
          (message) => events.message(channel, message),
          true,
        ),
      unsubscribe: (channel, sharded) => client[sharded ? 'sUnsubscribe' : 'unsubscribe'](channel),
      destroy: () => (client.destroy ? client.destroy() : client.disconnect()),
    };
  };
}
