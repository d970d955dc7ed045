// Vitest's mocks reach only a package that it loads itself.
export default {
  test: { include: ['mocks-in-vitest.js'], server: { deps: { inline: ['bytecatcher'] } }, cache: false },
};
