import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    pool: 'forks',
    maxWorkers: '100%',
    execArgv: ['--expose-gc'],
    testTimeout: 60_000,
    // Tests run the built package as Node loads it, the same way that their workers do.
    server: { deps: { external: [/\/dist\//] } },
  },
});
