export default {
  test: { include: ['in-vitest.js'], server: { deps: { inline: ['bytecatcher'] } }, cache: false },
};
