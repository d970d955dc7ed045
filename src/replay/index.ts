export { type ChunkingOptions, checkChunking } from './chunking/check.js';
export type { PlayOptions } from './playback/events.js';
export type { Playback } from './playback/playback.js';
export type { RecordOptions } from './record.js';
export { Recording, type UseOptions } from './recording.js';
