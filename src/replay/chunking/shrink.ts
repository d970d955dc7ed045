/**
 * Takes cuts away for as long as the rest still fail: halves first, then quarters, and at last one at a time until
 * none can go. It works from the end, so that of two faults the earlier is left.
 */
export async function shrink(
  failing: readonly number[],
  stillFails: (cuts: number[]) => Promise<boolean>,
  mayGoOn: () => boolean,
): Promise<void> {
  let cuts = failing;
  for (let size = Math.ceil(cuts.length / 2); cuts.length > 1; size = Math.ceil(size / 2)) {
    const before = cuts.length;
    for (let end = cuts.length; end > 0; end -= size) {
      const fewer = [...cuts.slice(0, Math.max(0, end - size)), ...cuts.slice(end)];
      if (fewer.length === 0) continue;
      if (!mayGoOn()) return;
      if (await stillFails(fewer)) cuts = fewer;
    }
    if (size === 1 && cuts.length === before) break;
  }
}
