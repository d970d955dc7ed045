import { formatRatio } from './tables.js';

const WIDTH = 900;
const MARGIN = 20;
const PLOT = { left: 480, right: 820, top: 92 };
const LINE_HEIGHT = 36;
const COLOR = { text: '#1f2328', faint: '#59636e', grid: '#d8dee4', faster: '#0969da', slower: '#bc4c00' };

const escapeXml = (content) => content.replace(/[<&]/g, (character) => `&#${character.charCodeAt(0)};`);

function text(x, y, content, { size = 13, color = COLOR.text, anchor = 'start' } = {}) {
  return `<text x="${x}" y="${y}" font-size="${size}" fill="${color}" text-anchor="${anchor}">${escapeXml(content)}</text>`;
}

function rectangle(x, y, width, height, color) {
  return `<rect x="${x}" y="${y}" width="${width}" height="${height}" fill="${color}"/>`;
}

/** Powers of two that span `values`, and the place of a value among them. */
function logAxis(values) {
  const low = Math.floor(Math.log2(Math.min(...values)));
  const high = Math.ceil(Math.log2(Math.max(...values)));
  return {
    ticks: Array.from({ length: high - low + 1 }, (_, i) => 2 ** (low + i)),
    x: (value) =>
      Math.round(PLOT.left + ((Math.log2(value) - low) / (high - low)) * (PLOT.right - PLOT.left)),
  };
}

function drawBar({ title, name, against, ratio }, y, { x }) {
  const color = ratio >= 1 ? COLOR.faster : COLOR.slower;
  return [
    text(MARGIN, y + 15, title),
    text(MARGIN, y + 29, `${name} against ${against}`, { size: 11, color: COLOR.faint }),
    rectangle(Math.min(x(1), x(ratio)), y + 11, Math.max(1, Math.abs(x(ratio) - x(1))), 14, color),
    text(WIDTH - MARGIN, y + 22, formatRatio(ratio), { color, anchor: 'end' }),
  ];
}

/** A bar for each ratio. The chart has its own background: an image cannot see its page's theme. */
export function drawChart(results) {
  const bars = results.rows
    .filter(({ kind }) => kind === 'speed')
    .flatMap(({ title, contenders }) =>
      contenders.filter(({ ratio }) => ratio).map((contender) => ({ title, ...contender })),
    );
  const axis = logAxis([0.5, 2, ...bars.map(({ ratio }) => ratio)]);
  const plotHeight = bars.length * LINE_HEIGHT;
  const height = PLOT.top + plotHeight + 40;
  const heading = "The fastest peer's time divided by ours";
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" font-family="Helvetica, Arial, sans-serif" role="img">`,
    `<title>${heading}</title>`,
    `<rect width="${WIDTH}" height="${height}" rx="8" fill="#f6f8fa"/>`,
    text(MARGIN, 32, heading, { size: 18 }),
    text(MARGIN, 52, 'Further right is faster, on a log scale.', {
      color: COLOR.faint,
    }),
    ...axis.ticks.flatMap((tick) => [
      rectangle(axis.x(tick), PLOT.top, 1, plotHeight, tick === 1 ? COLOR.faint : COLOR.grid),
      text(axis.x(tick), PLOT.top - 8, tick < 1 ? `1/${1 / tick}` : `${tick}×`, {
        size: 11,
        color: COLOR.faint,
        anchor: 'middle',
      }),
    ]),
    ...bars.flatMap((bar, i) => drawBar(bar, PLOT.top + i * LINE_HEIGHT, axis)),
    text(MARGIN, height - 14, results.machine, { size: 11, color: COLOR.faint }),
    '</svg>\n',
  ].join('\n');
}
