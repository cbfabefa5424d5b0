// The inputs, and below them the output with its prediction. Complex inputs show their magnitude, and an output its I and its Q.

import { part, sizes } from "../complex.js";
import { signalsOf, titled } from "../format.js";
import { COLOURS, GREY, clearCharts, drawLines } from "./lines.js";
import { BINS, drawSpectra } from "./spectrum.js";

function outputLines(label, y, predicted, residual) {
  const lines = [{ label, values: y, colour: predicted ? GREY : COLOURS[0] }];
  if (predicted) lines.push({ label: "predicted", values: predicted, colour: COLOURS[0], width: 1 });
  // On the output's own axis it shows how much is removed, unless an offset would then squeeze both flat.
  const centred = y.some((value) => value < 0) && y.some((value) => value > 0);
  if (residual && centred) lines.push({ label: "residual", values: residual, colour: COLOURS[1], width: 1 });
  return lines;
}

// `sample` numbers the values. Without `predicted`, only what was measured is drawn.
export function drawSignals(nodes, spec, { sample, u, y, predicted, residual }) {
  const { complex } = spec, whole = sample.length >= BINS && sample.at(-1) - sample[0] < sample.length;
  if (nodes.quadrature) nodes.quadrature.hidden = !complex || sample.length < 2;
  if (nodes.spectra) nodes.spectra.hidden = !(complex && residual && whole);
  if (sample.length < 2) return clearCharts(nodes.inputs, nodes.outputs);
  const signals = signalsOf(spec), output = signals.at(-1), shared = { x: sample.map((at) => at / (spec.rate ?? 1)), unit: spec.rate && "s" };
  const inputs = u.slice(0, COLOURS.length).map((values, i) => ({
    label: titled(complex ? { ...signals[i], name: `|${signals[i].name}|` } : signals[i]), values: complex ? sizes(values) : values, width: 1, colour: COLOURS[(i + 2) % COLOURS.length],
  }));
  nodes.inputs.hidden = !inputs.length;
  if (inputs.length) drawLines(nodes.inputs, { ...shared, lines: inputs, height: 100 });
  if (!complex) return drawLines(nodes.outputs, { ...shared, lines: outputLines(titled(output), y, predicted, residual) });
  for (const [which, node] of [nodes.outputs, nodes.quadrature].entries()) {
    const parts = [y, predicted, residual].map((values) => values && part(values, which));
    drawLines(node, { ...shared, lines: outputLines(`${"IQ"[which]} of ${titled(output)}`, ...parts), height: 110 });
  }
  if (!nodes.spectra.hidden) drawSpectra(nodes.spectra, spec, output.name, y, residual);
}
