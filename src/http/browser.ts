// What the browser build has in place of Node's modules, threads/clock.ts and builtins.ts. tsup.config.ts points
// their imports here, so the build fails if this entry point comes to need anything else of them.

export const setTimeout: typeof globalThis.setTimeout = globalThis.setTimeout.bind(globalThis) as never;
export const clearTimeout: typeof globalThis.clearTimeout = globalThis.clearTimeout.bind(globalThis);
export const now = (): number => performance.now();

/** Not a timer: in a hidden tab, those fire only once a second, or once a minute. */
export function setImmediate(task: () => void): { close(): void } {
  const { port1, port2 } = new MessageChannel();
  const receive = (): void => {
    port1.close();
    task();
  };
  Object.assign(port1, { onmessage: receive });
  port2.postMessage(0);
  return port1;
}

export const clearImmediate = (port: { close(): void }): void => port.close();

export const nodeCrypto = (): unknown => globalThis.crypto;
export const nodeWebStreams = (): unknown => globalThis;

/** Of node:util, for error messages. */
export function inspect(value: unknown): string {
  if (typeof value === 'string') return `'${value}'`;
  return Object(value) === value ? Object.prototype.toString.call(value) : String(value);
}

/** Of node:util. Node's version also knows the errors of other realms. */
export const types = { isNativeError: (value: unknown): boolean => value instanceof Error };

/** node:events, without the `addAbortListener` that threads/abort.ts can do without. */
export default {};

// checks.ts imports these for file paths, which no HTTP option is.
export const resolve = undefined;
export const fileURLToPath = undefined;
