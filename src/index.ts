export type { ChunkOptions } from './adapters/chunk-reader.js';
export {
  Catcher,
  type CatcherStats,
  type LoadOptions,
  type OpenFileOptions,
  type Run,
} from './catcher/catcher.js';
export type { Writer } from './catcher/filling/writer.js';
export type { CatcherOptions } from './catcher/options.js';
export type { Cursor, CursorOptions, ReadUntilOptions } from './catcher/reading/cursor.js';
export type { SeekOrigin } from './catcher/reading/seek.js';
export type { CatcherHandle } from './catcher/sharing.js';
export type { SpawnOptions } from './catcher/spawn.js';
export type { Exit } from './commands/exit-status.js';
export type { ChildOptions } from './commands/options.js';
export type { RunLine, RunLineOptions } from './commands/run/lines.js';
export type { RunResult, RunResultOptions } from './commands/run/result.js';
export { CatcherError, type CatcherErrorCode, type Failure } from './errors.js';
export type { Source } from './sources/source.js';
export type { Growth } from './storage/growth.js';
export type { Excerpt, ExcerptOptions } from './text/excerpt.js';
export type { WaitForOptions } from './text/lines/line-search.js';
export type { LineOptions } from './text/lines/lines.js';
export type { ReadTextOptions } from './text/read-text.js';
export type { TextOptions } from './text/text.js';
export type { AsyncOptions, SyncOptions } from './threads/call-queue.js';
export type { Handle } from './threads/handle.js';
export type { Emit, TransformObject } from './transforms/object-stage.js';
export type { Transform } from './transforms/transform.js';
