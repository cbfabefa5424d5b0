// The inputs, and below them the output with its prediction.

import { signalsOf, titled } from "../format.js";
import { COLOURS, GREY, clearCharts, drawLines } from "./lines.js";

// `sample` numbers the values. Without `predicted`, only what was measured is drawn.
export function drawSignals(nodes, spec, { sample, u, y, predicted, residual }) {
  if (sample.length < 2) return clearCharts(nodes.inputs, nodes.outputs);
  const signals = signalsOf(spec), shared = { x: sample.map((at) => at / (spec.rate ?? 1)), unit: spec.rate && "s" };
  const inputs = u.slice(0, COLOURS.length).map((values, i) => ({ label: titled(signals[i]), values, width: 1, colour: COLOURS[(i + 2) % COLOURS.length] }));
  const outputs = [{ label: titled(signals.at(-1)), values: y, colour: predicted ? GREY : COLOURS[0] }];
  if (predicted) outputs.push({ label: "predicted", values: predicted, colour: COLOURS[0], width: 1 });
  // On the output's own axis it shows how much is removed, unless an offset would then squeeze both flat.
  const centred = y.some((value) => value < 0) && y.some((value) => value > 0);
  if (residual && centred) outputs.push({ label: "residual", values: residual, colour: COLOURS[1], width: 1 });
  nodes.inputs.hidden = !inputs.length;
  if (inputs.length) drawLines(nodes.inputs, { ...shared, lines: inputs, height: 100 });
  drawLines(nodes.outputs, { ...shared, lines: outputs });
}
