const TARGETS = {
  speed: (target) => `≥ ${target}×`,
  growth: (target) => `≤ ${target}×`,
  memory: (target) => `≤ ${target} MiB`,
};

export const formatRatio = (ratio) => `${ratio.toFixed(ratio < 10 ? 2 : 1)}×`;
const digits = (value) => value.toFixed(value < 10 ? 2 : value < 100 ? 1 : 0);
const formatMs = (ms) => (ms < 1 ? `${digits(ms * 1000)} µs` : `${digits(ms)} ms`);

export function describeRun({ hardware: { cpu, cores, memoryGiB, platform }, node, scale }) {
  const scaled = scale === 1 ? '' : `; work scaled by ${scale}`;
  return `Node ${node}, ${platform}, ${cpu}, ${cores} cores, ${memoryGiB} GiB${scaled}`;
}

const HEADINGS = ['Contender', 'Median', 'Spread', 'Peak RSS', 'Ratio', 'Target'];

function cells(row, { name, role, error, medianMs, spread, peakMiB, ratio, met }) {
  if (error) return [name, '', '', '', '', `FAILED: ${error}`];
  return [
    role === 'aside' ? `${name} (not counted)` : name,
    formatMs(medianMs),
    `±${Math.round(spread * 100)}%`,
    `${peakMiB} MiB`,
    ratio === undefined ? '' : formatRatio(ratio),
    met === undefined ? '' : `${TARGETS[row.kind](row.target)}: ${met ? 'met' : 'missed'}`,
  ];
}

export function rowAsText(row) {
  const lines = [HEADINGS, ...row.contenders.map((contender) => cells(row, contender))].map(
    ([name, ...rest]) => {
      const verdict = rest.pop();
      return `  ${name.padEnd(46)}${rest.map((cell) => cell.padStart(10)).join('')}  ${verdict}`.trimEnd();
    },
  );
  return [`${row.name}: ${row.title}`, ...lines].join('\n');
}

/** One table for the rows of one kind, with a line for each contender. */
export function rowsAsMarkdown(rows) {
  const lines = rows.flatMap((row) =>
    row.contenders.map((contender, i) => [
      i === 0 ? `\`${row.name}\`: ${row.title}` : '',
      ...cells(row, contender),
    ]),
  );
  const headings = ['Work', ...HEADINGS];
  const alignments = ['---', '---', '--:', '--:', '--:', '--:', '---'];
  const used = (_, column) => lines.some((line) => line[column] !== '');
  return [headings, alignments, ...lines].map((line) => `| ${line.filter(used).join(' | ')} |`).join('\n');
}
