import { download } from 'bytecatcher/http';

const TAIL_BYTES = 16 * 1024;
const MAX_LINES = 10_000;
const log = document.getElementById('log');
const status = document.getElementById('status');

/** Gives the lines that each chunk completes. A chunk may stop inside a line, or inside a character. */
async function* linesOf(chunks) {
  const decoder = new TextDecoder();
  let rest = '';
  let startsInsideLine;
  for await (const chunk of chunks) {
    startsInsideLine ??= chunks.position > chunk.length;
    const lines = (rest + decoder.decode(chunk, { stream: true })).split('\n');
    rest = lines.pop();
    if (startsInsideLine && lines.length > 0) {
      lines.shift();
      startsInsideLine = false;
    }
    yield { lines, rest };
  }
}

/** The last row is the line that is still being written. */
function show({ lines, rest }) {
  const following = innerHeight + scrollY >= document.body.scrollHeight - 40;
  log.lastChild?.remove();
  for (const line of [...lines, rest].slice(-MAX_LINES)) {
    // Never innerHTML: whoever can make the command print could then run scripts in this page.
    log.appendChild(document.createElement('div')).textContent = line;
  }
  for (let extra = log.childElementCount - MAX_LINES; extra > 0; extra--) log.firstChild.remove();
  if (following) status.scrollIntoView();
}

try {
  const chunks = download(`log${location.search}`, { start: -TAIL_BYTES, retries: Infinity });
  for await (const update of linesOf(chunks)) show(update);
  status.textContent = 'Finished';
} catch (error) {
  status.textContent = error.status === 502 ? 'The job failed' : error.message;
}
