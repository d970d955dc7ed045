import { type InspectOptionsStylized, inspect } from 'node:util';

/**
 * Declares what `util.inspect` and `console.log` show for a class: its public name, and its few telling figures.
 * One that is `undefined` is left out. `figures` must change nothing, and must work on a closed object too.
 *
 * Call it in a static block, which can read private fields and leaves no trace in the public types.
 *
 * @example
 * static {
 *   inspectAs(Reader, 'RingReader', (reader) => ({ position: reader.position, closed: reader.#closed }));
 * }
 */
export function inspectAs<T extends object>(
  type: { readonly prototype: T },
  name: string,
  figures: (instance: T) => Record<string, unknown>,
): void {
  function show(this: T, depth: number | null, options: InspectOptionsStylized): string {
    if (depth !== null && depth < 0) return options.stylize(`[${name}]`, 'special');
    const known = Object.entries(figures(this)).filter(([, value]) => value !== undefined);
    return `${name} ${inspect(Object.fromEntries(known), { ...options, depth })}`;
  }
  Object.defineProperty(type.prototype, inspect.custom, { value: show, writable: true, configurable: true });
}
