// Two ways to draw a trace. Both take its column's x from `across`, and a value's y as `middle + value * factor`.

export function strokeTrace(context, { low, high }, { across, middle, factor, colour }) {
  const path = new Path2D();
  let last = NaN;
  for (let column = 0; column < low.length; column++) {
    const falling = Math.abs(high[column] - last) < Math.abs(low[column] - last);
    const near = (falling ? high : low)[column], far = (falling ? low : high)[column];
    if (!Number.isNaN(near)) {
      // Half a pixel, so that a lone sample between gaps shows.
      if (Number.isNaN(last)) path.moveTo(across[column] - 0.5, middle + near * factor);
      path.lineTo(across[column], middle + near * factor);
      if (far !== near) path.lineTo(across[column], middle + far * factor);
    }
    last = far;
  }
  context.strokeStyle = colour;
  // Lines of one device pixel are drawn many times faster than wider ones, so a dense screen gets two of them.
  context.lineWidth = 0.999 / devicePixelRatio;
  context.stroke(path);
  if (devicePixelRatio >= 1.5) {
    context.save();
    context.translate(0.4 / devicePixelRatio, 0.7 / devicePixelRatio);
    context.stroke(path);
    context.restore();
  }
}

// Coarser and much quicker, for hundreds of traces with a column for each pixel: a bar from low to high, joined to
// the one before. `image` starts at `left` and `top`, in device pixels.
export function stampTrace(image, left, top, { low, high }, { across, middle, factor, colour }) {
  const { width, height } = image, pixels = new Uint32Array(image.data.buffer), density = devicePixelRatio;
  const channels = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
  const [ink] = new Uint32Array(Uint8Array.of(...channels, 255).buffer);
  const zero = middle * density - top, gain = factor * density;
  for (let column = 0, x = 0; column < low.length; column++) {
    const end = Math.min(width, Math.floor(across[column] * density - left) + 1);
    const least = high[column - 1] < low[column] ? high[column - 1] : low[column];
    const most = low[column - 1] > high[column] ? low[column - 1] : high[column];
    const first = Math.max(0, Math.floor(zero + Math.min(least * gain, most * gain)));
    const last = Math.min(height - 1, Math.floor(zero + Math.max(least * gain, most * gain)));
    for (x = Math.max(0, Math.min(x, end - 1)); x < end; x++) for (let y = first; y <= last; y++) pixels[y * width + x] = ink;
  }
}
