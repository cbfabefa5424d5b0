// A fit's progress and then its report; or any snapshot, which has the model without the evidence.

import { call, snapshotPath } from "../api.js";
import { attempt, figure, fill, fromTemplate, make, showNotices, tell } from "../dom.js";
import { count, number, percent, signalsOf, withUnit } from "../format.js";
import { ModelPanel, WARNINGS } from "../model/panel.js";
import { askForWarmStream } from "../streams/dialogs.js";

function readouts(model, job) {
  const error = (value) => withUnit(number(value, 3), signalsOf(model.spec).at(-1).unit);
  const own = {
    samples: model.samples.toLocaleString(),
    terms: Object.keys(model.terms).filter((name) => name !== "1").length.toLocaleString(),
    fit: `${(100 * model.fit).toFixed(2)}%${model.notices.no_effect ? ", none of it from the input" : ""}`,
  };
  if (!job) return { ...own, residual: error(model.residual) };
  const share = job.free_run_share === null ? "" : `, ${percent(job.free_run_share, 2)} of the output's spread`;
  return { ...own, "held-out error, one step": error(job.one_step), "held-out error, free run": job.free_run === null ? "diverges" : error(job.free_run) + share };
}

export class FitReport {
  ended = false;

  constructor({ job, snapshot }) {
    const nodes = fromTemplate("report");
    Object.assign(this, { nodes, snapshot, path: job && `fits/${encodeURIComponent(job)}` });
    nodes.title.textContent = job ? "Fit" : "Saved model";
    nodes.back.hidden = !job;
    nodes.stop.onclick = () => attempt(nodes.problem, () => call("DELETE", this.path));
  }

  async tick() {
    if (this.ended) return;
    const { nodes } = this;
    try {
      const job = this.path && (await call("GET", this.path));
      nodes.progress.hidden = !["queued", "running"].includes(job?.state);
      if (!nodes.progress.hidden) return this.showProgress(job);
      if (job && job.state !== "done") tell(nodes.problem, job.error ?? "The fit was cancelled.");
      else await this.show(job?.snapshot ?? this.snapshot, job);
    } catch (error) {
      // These may pass, and the next tick tries again.
      if (!error.status || [401, 503].includes(error.status)) throw error;
      tell(nodes.problem, error.message);
    }
    this.ended = true;
  }

  showProgress({ state, stage, progress }) {
    this.nodes.bar.value = progress;
    tell(this.nodes.stage, state === "queued" ? "Waiting for another fit to end" : `${Math.floor(100 * progress)}%: ${stage}`);
  }

  async show(snapshot, job) {
    const { nodes } = this, model = await call("GET", snapshotPath(snapshot)), { spec } = model;
    const signals = signalsOf(spec).map(({ name }) => name), output = signals.pop();
    const panel = new ModelPanel(nodes, snapshotPath(snapshot), spec.names?.at(-1) || "model");
    nodes.title.textContent = `${job ? "Fit" : "Saved model"}: ${[signals.join(", "), output].filter(Boolean).join(" → ")}`;
    nodes.report.hidden = nodes.live.hidden = false;
    nodes.live.onclick = () => askForWarmStream(snapshot, spec);
    showNotices(nodes.notices, model.notices);
    tell(nodes.warning, job?.converged === false ? "The solver did not converge, so do not trust these figures." : WARNINGS[model.health]);
    fill(nodes.readouts, Object.entries(readouts(model, job)).map(([name, value]) => figure(name, value)));
    panel.showModel(model);
    if (job) this.showEvidence(job);
    nodes.signals.hidden = !job?.overlay;
    if (job?.overlay) {
      const { sample, free_run } = job.overlay, length = sample.at(-1) - sample[0] + 1;
      panel.showSignals(spec, job.overlay, `${sample[0] ? "the last " : ""}${count(length, "sample")}, predicted ${free_run ? "from the input alone" : "one step ahead"}`);
    }
    await panel.analyse();
  }

  showEvidence({ notes, choices }) {
    const { nodes } = this;
    nodes.notes.parentElement.hidden = !notes.length;
    fill(nodes.notes, notes.map((note) => make("li", {}, note)));
    fill(nodes.choices, Object.entries(choices).map(([name, reason]) => figure(name, reason)));
    nodes.choices.parentElement.hidden = !nodes.choices.children.length;
  }
}
