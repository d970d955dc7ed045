export type { RedisClient } from './clients/driver.js';
export { type OpenOptions, type RedisStream, RedisStreams, type RedisStreamsOptions } from './streams.js';
