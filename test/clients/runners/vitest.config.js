// This pool runs the tests, and the package, in a realm of their own.
export default { test: { include: ['in-vitest.js'], pool: 'vmForks', testTimeout: 20_000, cache: false } };
