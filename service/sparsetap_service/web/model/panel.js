// All that is shown of one model, be it a stream's or a snapshot's.

import { SLOW, call, download } from "../api.js";
import { clearCharts } from "../charts/lines.js";
import { drawResponses } from "../charts/responses.js";
import { drawSignals } from "../charts/signals.js";
import { attempt, fill, tell } from "../dom.js";
import { signalsOf } from "../format.js";
import { showSummary } from "./summary.js";
import { showTerms } from "./terms.js";

// By health.
export const WARNINGS = {
  warming_up: "Too few samples so far to trust these figures.",
  not_excited: "The input has lately been too quiet to learn from.",
  poor_fit: "The model explains little of the output, so do not trust these figures.",
};

let latest = null;
addEventListener("resize", () => latest?.shown && latest.showModel(...latest.shown));

export class ModelPanel {
  // `path` is the stream's or the snapshot's, and `name` that of downloads.
  constructor(nodes, path, name) {
    latest = Object.assign(this, { nodes, path });
    for (const button of nodes.exports.querySelectorAll("button")) {
      button.onclick = () => attempt(nodes["export-problem"], () => download(`${path}/export?format=${button.value}`, `${name}.${button.value}`));
    }
    nodes.input.onchange = () => this.showResponses();
  }

  showModel(model, compared = null) {
    this.shown = [model, compared];
    showTerms(this.nodes, model, compared);
  }

  showSignals(spec, signals, note) {
    tell(this.nodes["signals-note"], note);
    drawSignals(this.nodes, spec, signals);
  }

  // Fetches the summary and the responses.
  async analyse() {
    const { nodes } = this, summary = await call("GET", `${this.path}/summary`, undefined, SLOW), inputs = signalsOf(summary.spec).slice(0, -1);
    this.summary = summary;
    nodes.responses.hidden = !inputs.length;
    showSummary(nodes, summary);
    fill(nodes.input, inputs.map(({ name }, i) => new Option(name, i + 1)));
    nodes.input.parentElement.hidden = inputs.length < 2;
    await this.showResponses();
  }

  async showResponses() {
    const { nodes, summary } = this, input = Number(nodes.input.value);
    const clear = () => clearCharts(nodes.step, nodes.response, nodes.phase);
    if (!summary.terms || !input) return clear();
    try {
      const responses = await call("GET", `${this.path}/responses?input=${input}`, undefined, SLOW);
      tell(nodes["response-problem"]);
      if (input === Number(nodes.input.value)) drawResponses(nodes, summary, input, responses);
    } catch (error) {
      clear();
      tell(nodes["response-problem"], error.message);
    }
  }
}
