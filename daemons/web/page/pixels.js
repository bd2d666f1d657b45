// Turns a tile's samples, of any type, into colours for a screen.

const ARRAYS = {u8: Uint8Array, i8: Int8Array, u16: Uint16Array, i16: Int16Array,
                u32: Uint32Array, i32: Int32Array, f32: Float32Array, f64: Float64Array};

// Bands without a meaning show as red, green and blue if there are enough, and else as grey.
const coloursOf = image => ({grey: 1, rgb: 3, cmyk: 4})[image.colour] ?? (image.bands >= 3 ? 3 : 1);

// The samples that show as black and as white. Deep images seldom use their whole range.
export function rangeOf(image, bytes) {
  if (image.sample === "u8")
    return {low: 0, high: 255};
  const samples = new ARRAYS[image.sample](bytes), colours = coloursOf(image);
  let low = Infinity, high = -Infinity;
  samples.forEach((sample, i) => {
    if (i % image.bands < colours && Number.isFinite(sample)) {
      low = Math.min(low, sample);
      high = Math.max(high, sample);
    }
  });
  return low < high ? {low, high} : {low: 0, high: high > 0 ? high : 1};
}

export function paint(image, {low, high}, bytes, width) {
  const samples = new ARRAYS[image.sample](bytes), colours = coloursOf(image), gain = 255 / (high - low);
  const hasAlpha = image.colour !== "bands" && image.bands > colours, alphaGain = image.sample === "u16" ? 1 / 257 : 1;
  const out = new Uint8ClampedArray(samples.length / image.bands * 4);

  for (let from = 0, to = 0; to < out.length; from += image.bands, to += 4) {
    for (let band = 0; band < 3; band++) {
      const value = (samples[from + (colours === 1 ? 0 : band)] - low) * gain;
      out[to + band] = colours === 4 ? (255 - value) * (1 - (samples[from + 3] - low) * gain / 255) : value;
    }
    out[to + 3] = hasAlpha ? samples[from + colours] * alphaGain : 255;
  }
  return createImageBitmap(new ImageData(out, width));
}
