// The discrete Fourier transform of any length, by Bluestein's algorithm.

const plans = new Map();

/** In place, for a length that is a power of two. */
function radix2(re, im, { cos, sin }) {
  const size = re.length;
  for (let at = 1, reversed = 0; at < size; at++) {
    let bit = size >> 1;
    for (; reversed & bit; bit >>= 1) reversed ^= bit;
    reversed ^= bit;
    if (at < reversed) {
      const r = re[at],
        i = im[at];
      re[at] = re[reversed];
      im[at] = im[reversed];
      re[reversed] = r;
      im[reversed] = i;
    }
  }
  for (let half = 1; half < size; half *= 2) {
    const stride = size / (2 * half);
    for (let start = 0; start < size; start += 2 * half) {
      for (let k = 0; k < half; k++) {
        const a = start + k,
          b = a + half,
          c = cos[k * stride],
          s = sin[k * stride];
        const r = re[b] * c + im[b] * s,
          i = im[b] * c - re[b] * s;
        re[b] = re[a] - r;
        im[b] = im[a] - i;
        re[a] += r;
        im[a] += i;
      }
    }
  }
}

function phasors(length, angle) {
  const table = (wave) => Float64Array.from({ length }, (_, at) => wave(angle(at)));
  return { cos: table(Math.cos), sin: table(Math.sin) };
}

function planFor(size) {
  if (!plans.has(size)) {
    const padded = 2 ** Math.ceil(Math.log2(2 * size));
    const twiddles = phasors(padded / 2, (at) => (2 * Math.PI * at) / padded);
    const chirp = phasors(size, (at) => (Math.PI * ((at * at) % (2 * size))) / size);
    const kernel = { re: new Float64Array(padded), im: new Float64Array(padded) };
    for (let at = 0; at < size; at++) {
      kernel.re[at] = kernel.re[(padded - at) % padded] = chirp.cos[at];
      kernel.im[at] = kernel.im[(padded - at) % padded] = chirp.sin[at];
    }
    radix2(kernel.re, kernel.im, twiddles);
    plans.set(size, { padded, twiddles, chirp, kernel });
  }
  return plans.get(size);
}

/** The forward transform, unscaled. Returns `{re, im}`. */
export function fft(real, imaginary = new Float64Array(real.length)) {
  const size = real.length,
    {
      padded,
      twiddles,
      chirp: { cos, sin },
      kernel,
    } = planFor(size);
  const re = new Float64Array(padded),
    im = new Float64Array(padded);
  for (let at = 0; at < size; at++) {
    re[at] = real[at] * cos[at] + imaginary[at] * sin[at];
    im[at] = imaginary[at] * cos[at] - real[at] * sin[at];
  }
  radix2(re, im, twiddles);
  for (let at = 0; at < padded; at++) {
    const r = re[at] * kernel.re[at] - im[at] * kernel.im[at];
    im[at] = re[at] * kernel.im[at] + im[at] * kernel.re[at];
    re[at] = r;
  }
  radix2(im, re, twiddles); // Swapping the two parts makes it the inverse transform.
  for (let at = 0; at < size; at++) {
    const r = (re[at] * cos[at] + im[at] * sin[at]) / padded;
    im[at] = (im[at] * cos[at] - re[at] * sin[at]) / padded;
    re[at] = r;
  }
  return { re: re.subarray(0, size), im: im.subarray(0, size) };
}

/** The real signal of `size` samples that has these lowest bins, and no higher ones. */
export function inverseRealFft(re, im, size) {
  const real = new Float64Array(size),
    imaginary = new Float64Array(size);
  for (let bin = 0; bin < re.length; bin++) {
    // The negative frequencies are left out, so their mirror images count twice.
    const weight = ((2 * bin) % size ? 2 : 1) / size;
    real[bin] = weight * re[bin];
    imaginary[bin] = -weight * im[bin];
  }
  return fft(real, imaginary).re;
}
