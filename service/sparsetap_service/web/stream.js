// One stream, kept live by its WebSocket.

import { call, everything, streamPath, updates } from "./api.js";
import { drawPast, drawResponse, drawStems, isDense } from "./charts.js";
import { $, make, number, tell } from "./dom.js";

const MOST_MODELS = 1200, MOST_EVENTS = 200, MOST_ROWS = 40, MOST_NAMED = 6, PAST_TERMS = 64;

function describe(event) {
  if (event.type === "health") return event.health.replace("_", " ");
  if (event.type === "gap") return event.length ? `${event.length.toLocaleString()} missed` : "";
  const lists = ["appeared", "vanished", "shifted"].flatMap((kind) => {
    const names = Object.keys(event[kind] ?? {}), count = names.length + (event.omitted?.[kind] ?? 0);
    return count ? [`${count > MOST_NAMED ? `${count.toLocaleString()} terms` : names.join(", ")} ${kind}`] : [];
  });
  return [...(event.size ? [`by ${Number((100 * event.size).toPrecision(2))}%`] : []), ...lists].join("; ");
}

function settings({ spec, clock_drift }) {
  const forgetting = spec.forgetting === "auto" ? "auto" : Number((1 - Number((1 - spec.forgetting).toPrecision(3))).toFixed(12));
  if (spec.kind === "narmax") {
    const lags = ["y", "u", "e"].map((signal) => `${signal} lags ${JSON.stringify(spec[`${signal}_lags`])}`);
    const limits = (spec.limits ?? []).flatMap((limit, upper) => (limit === null ? [] : [`y at ${upper ? "most" : "least"} ${number(limit)}`]));
    return [...lags, `degree ${spec.degree}`, ...(spec.shapes ?? []), ...limits, `forgetting ${forgetting}`].join(" · ");
  }
  const ratio = spec.noise_ratio === null ? "null (exact input)" : number(spec.noise_ratio);
  const drift = clock_drift ? ` · clock drift ${number(1e6 * clock_drift)} parts a million` : "";
  return `delay ${spec.delay} · taps ${spec.taps} · forgetting ${forgetting} · noise ratio ${ratio}${drift}`;
}

function signals({ names = [], units = [], inputs = 1 }) {
  const symbols = [...Array.from({ length: inputs }, (_, i) => (inputs === 1 ? "u" : `u${i + 1}`)), "y"];
  return symbols.flatMap((symbol, i) => (names[i] || units[i] ? [[symbol, names[i] && `is ${names[i]}`, units[i] && `in ${units[i]}`].filter(Boolean).join(" ")] : []));
}

// What the charts over time need of a model. Hundreds of whole dense ones would fill the tab's memory.
function excerpt({ samples, residual, terms }) {
  const all = Object.entries(terms), partial = all.length > PAST_TERMS;
  if (partial) all.sort((a, b) => Math.abs(b[1]) - Math.abs(a[1]));
  return { samples, residual, partial, terms: Object.fromEntries(all.slice(0, PAST_TERMS)) };
}

export class StreamView {
  model = null;
  models = [];
  events = [];
  other = null;

  constructor(id, attempt) {
    Object.assign(this, { id, attempt, socket: updates(id) });
    this.socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      if (message.type === "model") this.add(excerpt((this.model = message.model)));
      if (message.type === "event") this.showEvents([message.event]);
    };
    $("comparison").replaceChildren();
    attempt(async () => {
      const [past, events] = await Promise.all(["history", "events"].map((key) => everything(`${streamPath(id)}/${key}`, key)));
      if (this.closed) return;
      const live = this.models;
      this.models = [];
      for (const model of [...past.filter((old) => !live.length || old.samples < live[0].samples).map(excerpt), ...live]) this.add(model);
      this.showEvents(events);
      await this.showSnapshots();
    });
  }

  get closed() {
    return this.socket.readyState > WebSocket.OPEN;
  }

  add(model) {
    // A reset or a restore takes the count back, and the chart with it.
    while (this.models.at(-1)?.samples >= model.samples) this.models.pop();
    this.models.push(model);
    if (this.models.length > MOST_MODELS) this.models = this.models.filter((_, i) => i % 2 === 0);
    this.frame ??= requestAnimationFrame(() => this.draw());
  }

  draw() {
    this.frame = null;
    const { model } = this;
    if (!model || this.closed) return;
    const isFir = model.spec.kind === "fir";
    $("stems").toggleAttribute("hidden", !isFir);
    $("equation").hidden = isFir;
    const snapshot = this.other ? `; ${isDense(this.other) ? "the amber line is" : "rings are"} the snapshot` : "";
    $("model-note").textContent = isFir ? `taps by lag${isDense(model) ? "" : ", with 95% intervals"}${snapshot}` : "± one standard error";
    tell($("chosen"), [settings(model), ...signals(model.spec)].join(" · "));
    if (isFir) drawStems(model, this.other);
    const terms = Object.entries(isFir ? {} : model.terms).map(([name, value]) => {
      const error = make("small", {}, `±${(model.errors[name] ?? 0).toPrecision(1)}`);
      return make("span", {}, `${value < 0 ? "−" : "+"} ${number(Math.abs(value))}`, error, name === "1" ? "" : ` ${name}`);
    });
    $("equation").replaceChildren(make("span", {}, terms.length ? "y[k] =" : "y[k] = 0"), ...terms);
    drawPast(this.models, this.events.filter((event) => event.type === "change").map((event) => event.sample));
    drawResponse(model);
    if (this.other) this.showComparison(model);
  }

  showEvents(more) {
    const byId = new Map([...this.events, ...more].map((event) => [event.id, event]));
    this.events = [...byId.values()].sort((a, b) => b.id - a.id).slice(0, MOST_EVENTS);
    const items = this.events.map((event) => make("li", {},
      make("b", { className: event.type }, event.type), " ", make("small", {}, `sample ${event.sample.toLocaleString()}`), " ", describe(event)));
    $("events").replaceChildren(...(items.length ? items : [make("li", { className: "dim" }, "None yet.")]));
  }

  async showSnapshots() {
    const snapshots = await everything("snapshots", "snapshots", { stream: this.id });
    const button = (text, work) => make("button", { onclick: () => this.attempt(work) }, text);
    const items = snapshots.reverse().map(({ id, label, created, samples }) => make("li", {},
      label || new Date(created).toLocaleString(), " ", make("small", {}, `${samples.toLocaleString()} samples`),
      button("Compare", async () => {
        this.other = await call("GET", `snapshots/${id}`);
        this.draw();
      }),
      button("Restore", async () => {
        if (confirm("Replace the live model with this snapshot?")) await call("POST", `${streamPath(this.id)}/restore`, { snapshot: id });
      })));
    if (!this.closed) $("snapshots").replaceChildren(...(items.length ? items : [make("li", { className: "dim" }, "None yet.")]));
  }

  showComparison(model) {
    const rows = Object.keys({ ...this.other.terms, ...model.terms }).map((name) => [name, this.other.terms[name] ?? 0, model.terms[name] ?? 0]);
    rows.sort((a, b) => Math.abs(b[2] - b[1]) - Math.abs(a[2] - a[1]));
    const line = (tag, cells) => make("tr", {}, ...cells.map((cell) => make(tag, {}, cell)));
    $("comparison").replaceChildren(line("th", ["term", "snapshot", "now", "change"]),
      ...rows.slice(0, MOST_ROWS).map(([name, then, now]) => line("td", [name, ...[then, now, now - then].map(number)])));
  }
}
