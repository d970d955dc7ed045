// The code under test: a parser for a stream with one JSON value on each line.
export async function* parseEvents(chunks) {
  const decoder = new TextDecoder();
  let unfinished = '';
  for await (const chunk of chunks) {
    const lines = (unfinished + decoder.decode(chunk, { stream: true })).split('\n');
    unfinished = lines.pop();
    for (const line of lines) yield JSON.parse(line);
  }
  if (unfinished + decoder.decode() !== '') throw new Error('The stream ended inside an event');
}
