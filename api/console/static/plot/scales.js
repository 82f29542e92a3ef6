// Ranges, ticks, and the way between a value and its place on the screen.

// A browser drops a path whose points lie far enough outside the picture.
const FARTHEST_PX = 1e6;

/** The range of the finite values, with a margin. */
export function paddedRange(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (low > high) return [0, 1];
  const size = Math.max(-low, high);
  // Values that differ only by rounding are a constant, and no axis could tell them apart.
  const margin = high - low > 1e-12 * size ? 0.08 * (high - low) : 0.05 * size || 1;
  return [low - margin, high + margin];
}

/** Return a function from a value to its pixel. Its `inverse` goes back. */
export function scale([low, high], [firstPx, lastPx]) {
  const perUnit = (lastPx - firstPx) / (high - low);
  const place = (value) => {
    const px = firstPx + (value - low) * perUnit;
    return Math.round(100 * Math.min(Math.max(px, -FARTHEST_PX), FARTHEST_PX)) / 100;
  };
  place.inverse = (px) => low + (px - firstPx) / perUnit;
  return place;
}

/** About `wanted` round values in a range, as { value, text }, all with the same decimals. */
export function roundTicks([low, high], wanted) {
  const rough = (high - low) / wanted;
  const power = Math.floor(Math.log10(rough));
  const factor = [1, 2, 5, 10].find((each) => 1.42 * each * 10 ** power >= rough);
  const [step, decimals] = [factor * 10 ** power, -power - (factor === 10)];
  const magnitude = Math.floor(Math.log10(Math.max(-low, high)));
  const written = (value) =>
    value && (magnitude < -5 || magnitude > 7)
      ? value.toExponential(Math.min(Math.max(magnitude + decimals, 0), 15))
      : value.toFixed(value || magnitude >= -5 ? Math.min(Math.max(decimals, 0), 20) : 0);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.min(Math.floor(high / step + 1e-9) - first + 1, 3 * wanted);
  return Array.from({ length }, (_, index) => {
    const value = (first + index) * step || 0;
    return { value, text: written(value).replace(/^-/, "−") };
  });
}
