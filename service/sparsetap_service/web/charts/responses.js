// The step and frequency responses of one input, with their 95% bands.

import { degrees, part } from "../complex.js";
import { tell } from "../dom.js";
import { signalsOf, titled, withUnit } from "../format.js";
import { drawLines } from "./lines.js";

// The band of a gain that may be zero has no lower end in decibels, so the axis stops this far below the curve.
const MARGIN_DB = 10, DEPTH_DB = 120;

const decibels = (values) => values.map((value) => (value === null ? null : 20 * Math.log10(Math.max(value, 1e-30))));
const caption = (band, ...parts) => [...parts, band.some((value) => value !== null) && "with its 95% band"].filter(Boolean).join(", ");

export function drawResponses(nodes, { spec, summaries }, input, { step, frequency }) {
  const signals = signalsOf(spec), from = signals[input - 1], timed = Boolean(spec.rate);
  tell(nodes["step-note"], caption(step.low, `to a step of ${withUnit("1", from.unit)} in ${from.name}`, !timed && "by sample"));
  const line = { label: titled(signals.at(-1)), values: step.value, band: [step.low, step.high] };
  const parts = () => ["I", "Q"].map((name, i) => ({ label: `${name} of ${line.label}`, values: part(line.values, i), band: line.band.map((edge) => part(edge, i)) }));
  drawLines(nodes.step, { x: step.time, unit: timed && "s", height: 284, lines: spec.complex ? parts() : [line] });

  // A plant's interest lies in its decades, and a channel's all along its band. A complex one has negative frequencies too.
  const x = frequency.frequency, log = spec.kind !== "fir" && !spec.complex, shared = { x, unit: timed && "Hz", log, height: 130 }, width = log ? 1.5 : 1;
  const [gain, ...gainBand] = ["", "_low", "_high"].map((end) => decibels(frequency[`magnitude${end}`])), known = gain.filter(Number.isFinite);
  const least = Math.max(Math.min(...known) - MARGIN_DB, Math.max(...known) - DEPTH_DB);
  tell(nodes["response-note"], caption(frequency.magnitude_low, !timed && "by cycles a sample"));
  drawLines(nodes.response, { ...shared, least, lines: [{ label: "gain (dB)", values: gain, band: gainBand, width }] });

  // A channel's delay turns the phase hundreds of times, and would hide all else. A flat one must not show its rounding errors.
  const delay = (!log && summaries[input - 1].delay) || 0;
  const levelled = (values) => values.map((value, i) => (value === null ? null : Number((degrees(value) + 360 * x[i] * delay).toFixed(6))));
  const [phase, ...phaseBand] = ["", "_low", "_high"].map((end) => levelled(frequency[`phase${end}`]));
  drawLines(nodes.phase, { ...shared, lines: [{ label: delay ? "phase without the delay (°)" : "phase (°)", values: phase, band: phaseBand, width }] });
}
