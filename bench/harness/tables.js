export const formatRatio = (ratio) => `${ratio.toFixed(ratio < 10 ? 2 : 1)}×`;
const digits = (value) => value.toFixed(value < 10 ? 2 : value < 100 ? 1 : 0);
const formatMs = (ms) => (ms < 1 ? `${digits(ms * 1000)} µs` : `${digits(ms)} ms`);
const formatSpread = (spread) => `±${Math.round(spread * 100)}%`;
const label = ({ name, role }) => (role === 'aside' ? `${name} (not counted)` : name);

function cells({ error, medianMs, spread, peakMiB, ratio }) {
  if (error) return [`FAILED: ${error}`];
  return [formatMs(medianMs), formatSpread(spread), `${peakMiB} MiB`, ratio ? formatRatio(ratio) : ''];
}

export function rowAsText(row, tookMs) {
  const line = (name, rest) =>
    `  ${name.padEnd(46)}${rest.map((cell) => cell.padStart(10)).join('')}`.trimEnd();
  return [
    `${row.name}: ${row.title} (measured in ${Math.round(tookMs / 1000)} s)`,
    line('Contender', ['Median', 'Spread', 'Peak RSS', 'Ratio']),
    ...row.contenders.map((contender) => line(label(contender), cells(contender))),
  ].join('\n');
}

const time = ({ medianMs, spread }) => `${formatMs(medianMs)} ${formatSpread(spread)}`;
const namedTime = (contender) => `${label(contender)}: ${time(contender)}`;

/** For each kind of row, its columns after the first. A cell is made from ours, its rival, and the others. */
const COLUMNS = {
  speed: {
    Ratio: (ours) => (ours.ratio ? `**${formatRatio(ours.ratio)}**` : ''),
    Ours: namedTime,
    'Fastest peer': (_, peer) => (peer ? namedTime(peer) : ''),
    Others: (_, __, others) =>
      others.map((other) => `${label(other)}: ${formatMs(other.medianMs)}`).join('; '),
  },
  growth: {
    Ratio: (ours) => `**${formatRatio(ours.ratio)}**`,
    From: (_, base) => namedTime(base),
    To: namedTime,
  },
  memory: { 'Peak RSS': (ours) => `**${ours.peakMiB} MiB**`, Time: time },
};

/** A line for each contender of ours. What the lines have in common stands only in the first. */
function linesOf({ name, title, kind, contenders }) {
  return contenders
    .filter(({ role }) => role === 'ours')
    .map((ours, i) => {
      const rival = contenders.find((other) => other.name === ours.against);
      const others = i > 0 ? [] : contenders.filter((other) => other.role !== 'ours' && other !== rival);
      const made = Object.values(COLUMNS[kind]).map((cell) => cell(ours, rival, others));
      return [i > 0 ? '' : `\`${name}\`: ${title}`, ...made];
    });
}

/** A table for each kind of row. */
export function markdownTables(rows) {
  const tables = Object.entries(COLUMNS).map(([kind, columns]) => {
    const headings = ['Work', ...Object.keys(columns)];
    const lines = [
      headings,
      headings.map(() => '---'),
      ...rows.filter((row) => row.kind === kind).flatMap(linesOf),
    ];
    return [kind, lines.map((line) => `| ${line.join(' | ')} |`).join('\n')];
  });
  return Object.fromEntries(tables);
}
