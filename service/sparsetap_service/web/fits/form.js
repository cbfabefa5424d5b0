// From a file to a fit: one file with all the signals, or the input's and the output's.

import { SLOW, call, everything, query, snapshotPath } from "../api.js";
import { attempt, busy, fromTemplate, make, row, tell } from "../dom.js";
import { clock, count } from "../format.js";
import { KINDS, automatic } from "../streams/dialogs.js";
import { packed } from "./sigmf.js";

const EARLIER_FITS = 20;
const ROLES = { signal: "", part: "I or Q of a pair" };
// Only a first guess, which the user sees and can change.
const INPUT_NAME = /(^|[^a-z])(u\d*|in(put)?\d*|far(end)?|ref(erence)?|tx|source)([^a-z]|$)/i;
const OUTPUT_NAME = /(^|[^a-z])(y|out(put)?|mic(rophone)?|near(end)?|rx|response)([^a-z]|$)/i;
const outputness = ({ name }) => OUTPUT_NAME.test(name) - INPUT_NAME.test(name);

// The columns that are ticked at first. Among many with names that say nothing, none is.
function guess(sources) {
  const signals = sources.map(({ columns }) => columns.filter((column) => column.role === "signal"));
  if (sources.length === 2) return { u: signals[0].slice(0, 1), y: signals[1][0] };
  const [all] = signals, named = (sign) => all.filter((column) => outputness(column) === sign);
  if (all.length !== 2) return { u: named(-1), y: named(1).length === 1 ? named(1)[0] : null };
  const [u, y] = all.toSorted((a, b) => outputness(a) - outputness(b));
  return { u: [u], y };
}

export class FitForm {
  sources = [];

  constructor() {
    const nodes = (this.nodes = fromTemplate("fit"));
    nodes.kind.append(...KINDS.map(([value, text]) => new Option(text, value)));
    nodes.file.onchange = () => this.take(this.chosen(nodes.file));
    nodes.second.onchange = () => this.read([this.files[0], ...packed(this.chosen(nodes.second))]);
    nodes.swap.onclick = () => this.show(this.sources.toReversed());
    for (const option of nodes.reading.elements) option.onchange = () => this.read(this.files);
    nodes.choice.onsubmit = (event) => {
      event.preventDefault();
      busy(nodes.start, nodes["start-problem"], () => this.start());
    };
  }

  opened() {
    attempt(this.nodes["earlier-problem"], () => this.showEarlier());
    return this;
  }

  // Emptied, so that the same file can be chosen again after it was mended.
  chosen(picker) {
    const files = [...picker.files];
    picker.value = "";
    return files;
  }

  get options() {
    const options = Object.fromEntries(new FormData(this.nodes.reading));
    return { ...options, missing: options.missing.split(";").map((word) => word.trim()) };
  }

  // A file that follows one with a single signal is taken for the other of the pair.
  take(given) {
    const files = packed(given);
    if (!files.length) return;
    const pairs = files.length === 1 && this.lacksOutput && files[0].name !== this.files[0].name;
    if (!pairs) {
      // What was said of the last file, such as its rate, would be wrong for this one.
      this.nodes.reading.reset();
      this.nodes.rate.value = "";
      this.sources = [];
    }
    this.read([...(pairs ? this.files : []), ...files].sort((a, b) => outputness(a) - outputness(b)));
  }

  get lacksOutput() {
    return this.sources.length === 1 && this.sources[0].columns.filter((column) => column.role === "signal").length < 2;
  }

  async read(files) {
    const { nodes } = this, reading = (this.files = [...files]), sources = [];
    let problem = null;
    tell(nodes.busy, `Reading ${files.map((file) => file.name).join(" and ")}…`);
    tell(nodes["file-problem"]);
    nodes.choice.hidden = true;
    nodes.options.hidden = false;
    try {
      if (files.length > 2) throw new Error("Give one file, or two: the input's and the output's.");
      for (const file of files) sources.push({ file, ...(await call("POST", `fits/columns?${query({ name: file.name, ...this.options })}`, file, SLOW)) });
    } catch (error) {
      problem = error.message;
    }
    if (this.files !== reading) return; // Others were given meanwhile.
    tell(nodes.busy);
    tell(nodes["file-problem"], problem);
    if (!problem) this.show(sources);
  }

  show(sources) {
    const { nodes } = this, paired = sources.length === 2, ticked = this.ticked, { u, y } = guess(sources);
    const again = sources.length === this.sources.length && sources.every(({ file }, i) => file === this.sources[i].file);
    Object.assign(this, { sources, files: sources.map(({ file }) => file) });
    const rows = sources.flatMap(({ file, columns }, at) => columns.map((column) => {
      const name = paired && columns.length === 1 ? file.name : `${paired ? `${file.name}: ` : ""}${column.name || `column ${column.choice}`}`;
      const box = (signal, type, guessed) => make("input", {
        type, name: signal, value: column.choice, ariaLabel: `${name} as ${signal}`, checked: again ? ticked[signal].includes(column.choice) : guessed,
      });
      const boxes = [at === 0 ? box("u", "checkbox", u.includes(column)) : "", at === sources.length - 1 ? box("y", "radio", y === column) : ""];
      return row("td", [...boxes, name, column.unit, ROLES[column.role] ?? column.role]);
    }));
    nodes.columns.replaceChildren(...rows);
    nodes.files.textContent = this.files.map((file) => file.name).join(" → ");
    nodes.swap.hidden = !paired;
    nodes.second.parentElement.hidden = paired;
    nodes.single.hidden = !this.lacksOutput;
    tell(nodes["start-problem"]);
    nodes.choice.hidden = false;
  }

  get ticked() {
    const form = new FormData(this.nodes.choice);
    return { u: form.getAll("u"), y: form.getAll("y") };
  }

  async start() {
    const { nodes } = this, { u, y } = this.ticked, [first, second] = this.files;
    if (!u.length || !y.length) throw new Error("Tick at least one input, and the output.");
    const spec = JSON.stringify({ ...automatic(nodes.kind.value, u.length), rate: nodes.rate.valueAsNumber || undefined });
    const fields = { spec, u, y, name: first.name, ...(second && { y_start: first.size, y_name: second.name }), points: 2000, ...this.options };
    const { id } = await call("POST", `fits/upload?${query(fields)}`, new Blob(this.files), SLOW);
    location.hash = `/fits/${id}`;
  }

  // The result of an upload is a snapshot of no stream.
  async showEarlier() {
    const { nodes } = this, snapshots = await everything("snapshots", "snapshots", { stream: "" });
    const items = snapshots.slice(-EARLIER_FITS).reverse().map(({ id, label, created, samples }) => {
      const onclick = () => attempt(nodes["earlier-problem"], async () => {
        if (!confirm(`Delete the model of "${label}"?`)) return;
        await call("DELETE", snapshotPath(id));
        await this.showEarlier();
      });
      return make("li", {}, make("time", { dateTime: created }, clock(created)),
        make("span", {}, make("a", { href: `#/snapshots/${id}` }, label || "no label"), " ", make("small", {}, count(samples, "sample"))),
        make("button", { onclick, ariaLabel: `Delete ${label}` }, "Delete"));
    });
    nodes.earlier.replaceChildren(...(items.length ? items : [make("li", { className: "dim" }, "None yet.")]));
  }
}
