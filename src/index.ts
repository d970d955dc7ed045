export { CatcherError, type CatcherErrorCode } from './errors.js';
