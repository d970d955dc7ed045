import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { sep } from 'node:path';

const ROOT = new URL('../../../', import.meta.url);
const SRC = new URL('src/', ROOT);

// The compiler that builds the package.
const { transform } = createRequire(createRequire(ROOT).resolve('tsup'))('esbuild');
const tsconfigRaw = readFileSync(new URL('tsconfig.json', ROOT), 'utf8');

/** A spin repeats one look. A second round has every race that a thousandth has. */
const SPIN_COUNT = /(const \w*SPINS\w*(?:: number)? =) [\d_]+;/g;

/** The sizes from which a socket reads straight into a window, so that a window of a few bytes will do. */
const DIRECT_SIZE = /(const (?:BULK_FROM|MIN_DIRECT_PAGE) =) [^;]+;/g;

/** A copy of the library's source, by path. */
export function readSources() {
  const files = readdirSync(SRC, { recursive: true }).filter((file) => file.endsWith('.ts'));
  const paths = files.map((file) => file.replaceAll(sep, '/'));
  return Object.fromEntries(paths.map((path) => [path, readFileSync(new URL(path, SRC), 'utf8')]));
}

/** Each source as a CommonJS module. */
export async function compile(sources) {
  const modules = Object.entries(sources).map(async ([path, source]) => {
    const options = { loader: 'ts', format: 'cjs', target: 'node20', sourcefile: path, tsconfigRaw };
    const { code } = await transform(
      source.replace(SPIN_COUNT, '$1 1;').replace(DIRECT_SIZE, '$1 32;'),
      options,
    );
    return [path, code];
  });
  return Object.fromEntries(await Promise.all(modules));
}
