// Needs each built-in module that the package loads late, and imports none of them itself.

exports.useAll = async ({ Catcher, Latest, checkChunking, respond }) => {
  const run = await Catcher.spawn('echo', ['spawned']);
  const latest = Latest.create({ maxItemBytes: 64, codec: 'structured', initial: { cloned: true } });
  const spilled = Catcher.from(['spilled'], { whenFull: 'spill', maxBytes: 1 });
  await spilled.load();
  const request = new Request('http://localhost/', { headers: { range: 'bytes=99-' } });
  const countChunks = async (chunks) => {
    let count = 0;
    for await (const _ of chunks) count++;
    return count;
  };
  const results = [
    (await run.output.cursor().text()).trim(),
    latest.reader().current().value.cloned,
    await new Response(spilled.cursor().toWebStream()).text(),
    (await respond(spilled, request)).status,
    await checkChunking('ab', countChunks).catch((error) => error.code),
  ];
  spilled.close();
  run.close();
  console.log(results.join(' '));
};
