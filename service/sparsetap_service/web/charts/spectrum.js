// The two-sided power spectra of a complex output and its residual, by Welch's method.

import { part } from "../complex.js";
import { titled } from "../format.js";
import { COLOURS, GREY, drawLines } from "./lines.js";

export const BINS = 128;
const angles = Array.from({ length: BINS }, (_, i) => (2 * Math.PI * i) / BINS), COS = angles.map(Math.cos), SIN = angles.map(Math.sin);
const HANN = COS.map((cos) => (1 - cos) / 2), HANN_POWER = (3 * BINS) / 8;

// In dB, from minus half of the rate upwards. White noise has its variance at every frequency.
function spectrum(values) {
  const [re, im] = [0, 1].map((which) => part(values, which)), starts = [];
  for (let start = values.length - BINS; start >= 0; start -= BINS / 2) starts.push(start);
  return angles.map((_, place) => {
    let power = 0;
    for (const start of starts) {
      let real = 0, imaginary = 0;
      for (let k = 0; k < BINS; k++) {
        const turn = ((place + BINS / 2) * k) % BINS;
        real += HANN[k] * (re[start + k] * COS[turn] + im[start + k] * SIN[turn]);
        imaginary += HANN[k] * (im[start + k] * COS[turn] - re[start + k] * SIN[turn]);
      }
      power += real ** 2 + imaginary ** 2;
    }
    return power ? 10 * Math.log10(power / starts.length / HANN_POWER) : null;
  });
}

// The signals need at least `BINS` samples, with none left out.
export function drawSpectra(node, { rate }, name, y, residual) {
  const x = angles.map((_, place) => (place / BINS - 0.5) * (rate ?? 1)), label = (of) => titled({ name: `spectrum of ${of}`, unit: "dB" });
  const lines = [{ label: label(name), values: spectrum(y), colour: GREY }, { label: label("the residual"), values: spectrum(residual), colour: COLOURS[1] }];
  drawLines(node, { x, unit: rate && "Hz", lines, height: 130 });
}
