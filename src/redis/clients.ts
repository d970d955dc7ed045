// All that differs between node-redis and ioredis.

import { hasMethod } from '../sources/foreign.js';

/** A client from node-redis's `createClient`, or an ioredis `Redis`. It need not be connected. */
export interface RedisClient {
  duplicate(): unknown;
}

export type RedisCommand = (string | Buffer)[];

/**
 * A copy of the user's client that makes one connection, and never a second: the two libraries disagree on what
 * they send again after reconnecting. It speaks RESP2, whose replies have one shape, and gives strings as Buffers.
 */
export interface ClientCopy {
  readonly events: { on(event: 'error' | 'end', listener: (error?: unknown) => void): unknown };
  connect(): Promise<unknown>;
  send(command: RedisCommand): Promise<unknown>;
  /** Whether the socket keeps the process alive. */
  setRef(ref: boolean): void;
  destroy(): unknown;
}

export interface Driver {
  /** The client's own `keyPrefix`. Only ioredis would add it to raw commands, so the caller does for both. */
  readonly keyPrefix: string;
  duplicate(): ClientCopy;
}

type Client = ClientCopy['events'] & {
  options?: { keyPrefix?: string | Buffer; socket?: object };
  connect(): Promise<unknown>;
  disconnect(): unknown;
};

interface IoRedis extends Client {
  stream?: { ref(): void; unref(): void };
  duplicate(options: object): IoRedis;
  callBuffer(...command: RedisCommand): Promise<unknown>;
}

interface NodeRedis extends Client {
  duplicate(options: object): NodeRedis;
  sendCommand(command: RedisCommand, options: object): Promise<unknown>;
  ref(): void;
  unref(): void;
  /** Before version 5, `disconnect` does this. */
  destroy?(): void;
}

export function driverOf(client: unknown): Driver {
  const isIoRedis = hasMethod(client, 'callBuffer') && !hasMethod(client, 'nodes');
  const isNodeRedis = hasMethod(client, 'sendCommand') && hasMethod(client, 'unref');
  if (!hasMethod(client, 'duplicate') || !(isIoRedis || isNodeRedis)) {
    // The value stays out of the message, as it may hold a password.
    throw new TypeError(
      "client must come from node-redis's createClient() or ioredis's new Redis(). " +
        'A cluster, a pool, a URL or a promise will not do.',
    );
  }
  return {
    keyPrefix: `${(client as IoRedis).options?.keyPrefix ?? ''}`,
    duplicate: () => (isIoRedis ? ofIoRedis(client as IoRedis) : ofNodeRedis(client as NodeRedis)),
  };
}

function ofIoRedis(original: IoRedis): ClientCopy {
  const client = original.duplicate({
    lazyConnect: true,
    retryStrategy: null,
    sentinelRetryStrategy: null,
    reconnectOnError: null,
    protocol: 2,
    replyMapping: 'legacy',
    maintNotifications: 'disabled',
    keyPrefix: '',
    commandTimeout: undefined,
    socketTimeout: undefined,
    // Otherwise a socket that Redis does not close lingers for two seconds.
    disconnectTimeout: 0,
  });
  return {
    events: client,
    connect: () => client.connect(),
    send: (command) => client.callBuffer(...command),
    setRef: (ref) => (ref ? client.stream?.ref() : client.stream?.unref()),
    destroy: () => client.disconnect(),
  };
}

/** The first is for version 4. The second maps RESP's bulk strings, whose type byte is `$`. */
const AS_BUFFERS = { returnBuffers: true, typeMapping: { ['$'.charCodeAt(0)]: Buffer } };

function ofNodeRedis(original: NodeRedis): ClientCopy {
  const client = original.duplicate({
    socket: { ...original.options?.socket, reconnectStrategy: false, socketTimeout: undefined },
    RESP: 2,
    maintNotifications: 'disabled',
    clientSideCache: undefined,
    commandOptions: { timeout: undefined },
    commandsQueueMaxLength: undefined,
    pingInterval: undefined,
    legacyMode: false,
  });
  return {
    events: client,
    connect: () => client.connect(),
    send: (command) => client.sendCommand(command, AS_BUFFERS),
    setRef: (ref) => (ref ? client.ref() : client.unref()),
    destroy: () => (client.destroy ? client.destroy() : client.disconnect()),
  };
}
