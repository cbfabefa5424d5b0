// From live topics to a stream: listen, pick the signals, see their rows, and save.

import { SLOW, call, snapshotPath } from "../api.js";
import { drawSignals } from "../charts/signals.js";
import { input } from "../dialog.js";
import { attempt, busy, fromTemplate, make, row, showNotices, tell } from "../dom.js";
import { count, number, quantity, signalsOf, titled } from "../format.js";
import { KINDS, automatic, carryingOn, createStream } from "../streams/dialogs.js";
import { FieldTable } from "./fields.js";
import { mappingOf, nameOf, periodOf } from "./mapping.js";

const SHOWN_ROWS = 8, SHOWN_ERRORS = 5;
// As in the library: rates within this share of each other differ only by jitter.
const SAME_RATE = 0.05;
const JOINS = { message: "one from each message", sequence: "joined by sequence number", time: "joined by time", hold: "each signal's latest value, every period" };

export class MqttView {
  // With a `snapshot`, the stream starts from that model.
  constructor(snapshot) {
    const nodes = fromTemplate("mqtt");
    Object.assign(this, { nodes, snapshot, table: new FieldTable(nodes, () => this.showPicks()) });
    nodes.kind.append(...KINDS.map(([value, text]) => new Option(text, value)));
    const onSubmit = (name, work) => {
      const form = nodes[name];
      form.onsubmit = (event) => {
        event.preventDefault();
        busy(form.querySelector("button"), form.querySelector(".note"), work);
      };
    };
    onSubmit("listening", () => this.listen());
    onSubmit("timing", () => this.preview());
    onSubmit("saving", () => this.save());
    nodes.period.oninput = nodes.join.onchange = () => (nodes.preview.hidden = true);
    if (snapshot) attempt(nodes.listening.querySelector(".note"), () => this.loadModel());
  }

  async loadModel() {
    const { spec } = await call("GET", snapshotPath(this.snapshot)), signals = signalsOf(spec).map(titled), output = signals.pop();
    this.warm = carryingOn(spec);
    this.nodes.kind.parentElement.hidden = true;
    tell(this.nodes.origin, `The stream starts from your model. Pick ${signals.join(", then ")} as u, and ${output} as y.`);
  }

  // Listens at the broker, unless a message was pasted.
  async trial(status, fields) {
    const { topic, seconds, payload } = this.nodes, pasted = payload.value.trim();
    if (pasted && /[#+]/.test(topic.value)) throw new Error("Give the pasted message's own topic, without # or +.");
    tell(status, pasted ? "" : `Listening for ${seconds.value} s…`);
    try {
      const source = pasted ? { payloads: [{ topic: topic.value, payload: pasted }] } : { seconds: Number(seconds.value) };
      return await call("POST", "mappings/try", { ...source, ...fields }, SLOW);
    } finally {
      tell(status);
    }
  }

  async listen() {
    const { nodes } = this, { messages, topics, more_topics, ended } = await this.trial(nodes.status, { topic: nodes.topic.value, messages: 5000 });
    // A stream's own model is no signal.
    this.table.take(topics.filter(({ topic, sample }) => !(topic.endsWith("/model") && sample.startsWith('{"format":'))));
    const cut = more_topics || ["messages", "bytes"].includes(ended) ? " There is more: narrow the topics to hear the rest." : "";
    tell(nodes.status, messages ? `Heard ${count(messages, "message")} on ${count(topics.length + more_topics, "topic")}.${cut}` : "Nothing was heard. Check the topics, listen for longer, or paste a message.");
    const unread = topics.filter(({ error, fields }) => error && !fields.length).slice(0, SHOWN_ERRORS);
    showNotices(nodes.unread, Object.fromEntries(unread.map(({ topic, error }) => [topic, error])));
  }

  showPicks() {
    const { nodes, warm } = this, { picks } = this.table;
    nodes.timing.hidden = nodes.saving.hidden = !picks;
    nodes.preview.hidden = true;
    if (!picks) return;
    nodes.labels.replaceChildren(...signalsOf({ inputs: picks.length - 1 }).map(({ symbol }, i) => make("div", { className: "pair" },
      input(`Name of ${symbol}`, "name", { value: warm?.names?.[i] || nameOf(picks[i]) }),
      input(`Unit of ${symbol}`, "unit", { value: picks[i].unit || warm?.units?.[i] || "" }))));
    nodes.period.value = periodOf(picks.at(-1)) ?? (warm?.rate ? 1 / warm.rate : "");
  }

  get mapping() {
    const { nodes, table } = this;
    if (table.inputs.has(table.output)) throw new Error("The output cannot be an input too.");
    return mappingOf(table.picks, { join: nodes.join.value, period: nodes.period.valueAsNumber || undefined });
  }

  get labels() {
    const form = new FormData(this.nodes.timing);
    return { names: form.getAll("name"), units: form.getAll("unit") };
  }

  async preview() {
    const { nodes, mapping } = this, spec = { ...this.labels, inputs: mapping.u.length, rate: mapping.period && 1 / mapping.period };
    const tried = await this.trial(nodes["rows-status"], { mqtt: mapping }), { rows } = tried;
    if (JSON.stringify(mapping) !== JSON.stringify(this.mapping)) return;
    const lost = ["rejected", "late", "unmatched", "irregular"].filter((key) => tried[key]).map((key) => `${tried[key].toLocaleString()} ${key}`);
    const made = `${count(tried.samples, "row")} from ${count(tried.messages, "message")}, ${JOINS[tried.join]}`;
    tell(nodes.made, [made, ...(tried.gaps.length ? [count(tried.gaps.length, "gap")] : []), ...lost].join(" · "));
    showNotices(nodes["row-notices"], { ...tried.notices, ...Object.fromEntries(tried.rejections.map(({ topic, error }) => [topic, error])) });
    const lines = rows.slice(0, SHOWN_ROWS).map((values) => row("td", values.map((value) => (value === null ? "missing" : number(value, 6)))));
    nodes.rows.replaceChildren(row("th", signalsOf(spec).map(titled)), ...lines);
    nodes.preview.hidden = false;
    const column = (i) => rows.map((values) => values.at(i));
    drawSignals(nodes, spec, { sample: rows.map((_, i) => i), u: mapping.u.map((_, i) => column(i)), y: column(-1) });
  }

  save() {
    const { nodes, mapping, warm } = this;
    if (warm?.rate && mapping.period && Math.abs(warm.rate * mapping.period - 1) > SAME_RATE) {
      throw new Error(`The model has a sample every ${quantity(1 / warm.rate, "s")}, and these rows every ${quantity(mapping.period, "s")}. Give the same period, or fit the file again, resampled.`);
    }
    const model = { ...(warm ?? automatic(nodes.kind.value, mapping.u.length)), ...this.labels };
    return createStream(nodes["stream-id"].value.trim(), { model, mqtt: mapping, warm_start: this.snapshot, stale_after: nodes.stale.valueAsNumber || undefined });
  }
}
