import { defineConfig } from 'tsup';

export default defineConfig({
  entry: {
    index: 'src/index.ts',
    ring: 'src/ring/index.ts',
    fanout: 'src/fanout/index.ts',
    latest: 'src/latest/index.ts',
    queue: 'src/queue/index.ts',
  },
  format: ['esm', 'cjs'],
  target: 'node20',
  // Common code goes into chunks, so that each format has one CatcherError and one exit listener.
  splitting: true,
  removeNodeProtocol: false,
  dts: true,
  clean: true,
});
