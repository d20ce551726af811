// A screen has room for about a thousand columns, so a long trace is drawn by its extremes.

const BUCKETS = 700;

function firstAtOrAfter(x, value) {
  let [low, high] = [0, x.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (x[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

export const isLong = (x) => x.length > 2 * BUCKETS;

/**
 * The indices to draw within `range` of rising x: all of them if there are few, or else each
 * bucket's lowest of `lows` and highest of `highs`, so that no spike is lost.
 */
export function visible(x, lows, highs, range) {
  const whole = !range || !isLong(x);
  const start = whole ? 0 : Math.max(firstAtOrAfter(x, range[0]) - 1, 0);
  const stop = whole ? x.length : Math.min(firstAtOrAfter(x, range[1]) + 1, x.length);
  const width = stop - start > 2 * BUCKETS ? Math.ceil((stop - start) / BUCKETS) : 1;
  const kept = new Set([start, stop - 1]);
  for (let from = start; from < stop; from += width) {
    let [low, high] = [from, from];
    for (let i = from; i < Math.min(from + width, stop); i++) {
      if (lows[i] === null) continue;
      if (lows[low] === null || lows[i] < lows[low]) low = i;
      if (highs[high] === null || highs[i] > highs[high]) high = i;
    }
    kept.add(low).add(high);
  }
  return x.length ? [...kept].sort((a, b) => a - b) : [];
}
