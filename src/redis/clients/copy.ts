// What the rest of the folder needs from a client library.

export type RedisCommand = (string | Buffer)[];

/**
 * A copy of the user's client that makes one connection to one server, and never a second: the libraries disagree
 * on what they send again after reconnecting. It speaks RESP2, whose replies have one shape, and gives strings as
 * Buffers. Its socket does not keep the process alive.
 */
export interface ClientCopy {
  connect(): Promise<unknown>;
  send(command: RedisCommand): Promise<unknown>;
  /** @param sharded Whether to use `SSUBSCRIBE`. One copy takes channels of one kind only. */
  subscribe(channel: string, sharded: boolean): Promise<unknown>;
  unsubscribe(channel: string, sharded: boolean): Promise<unknown>;
  destroy(): unknown;
}

export interface ClientEvents {
  message(channel: string, message: Buffer): void;
  /** The connection has failed, or the server has cancelled one of its subscriptions. */
  broken(error: unknown): void;
}

export type CopyClient = (events: ClientEvents) => ClientCopy;

/** As a server names itself or another, before the client's own address map is applied. */
export interface ServerAddress {
  readonly host: string;
  readonly port: number;
}

/** A cluster's node or a sentinel: a server that can say where the masters are. */
export interface Seed {
  readonly host: string;
  readonly copy: CopyClient;
}

export interface Discovery {
  readonly seeds: Seed[];
  at(address: ServerAddress): CopyClient;
}

export interface SingleDriver {
  readonly kind: 'single';
  /** The client's own `keyPrefix`. Only ioredis would add it to raw commands, so the caller does for both. */
  readonly keyPrefix: string;
  readonly copy: CopyClient;
}

export interface ReplicatedDriver {
  readonly kind: 'cluster' | 'sentinel';
  readonly keyPrefix: string;
  /** The name by which the sentinels know the master. */
  readonly masterName?: string;
  /** Starts from the addresses that the user gave. It leaves no connection open. */
  discover(): Promise<Discovery>;
}

export type Driver = SingleDriver | ReplicatedDriver;

/** How long a seed may take to answer, before the next is asked. */
export const SEED_TIMEOUT_MS = 2000;

/** ioredis's `natMap` and node-redis's `nodeAddressMap`. */
export type AddressMap =
  Record<string, ServerAddress | undefined> | ((address: string) => ServerAddress | null | undefined);

export function mapAddress(map: AddressMap | null | undefined, { host, port }: ServerAddress): ServerAddress {
  const name = `${host}:${port}`;
  return (typeof map === 'function' ? map(name) : map?.[name]) ?? { host, port };
}
