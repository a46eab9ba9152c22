import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // Tests wait on conditions, never on time, so these only bound a hang on a busy machine.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Most tests wait on child processes and sockets, so more workers than cores pay off.
    maxWorkers: 3,
    // The source keeps no module-level state, so test files can share loaded modules.
    isolate: false,
  },
});
