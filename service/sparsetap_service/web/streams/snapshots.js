// A stream's snapshots: taking one, comparing it with the live model, and restoring it.

import { call, everything, snapshotPath, streamPath } from "../api.js";
import { minus, sizeOf, written } from "../complex.js";
import { ask, input } from "../dialog.js";
import { attempt, fill, make, row } from "../dom.js";
import { clock, count } from "../format.js";

const MOST_ROWS = 40;

export class SnapshotList {
  compared = null;

  constructor(id, nodes, redraw) {
    Object.assign(this, { id, nodes, redraw });
    nodes.snapshot.onclick = () => ask(`Take a snapshot of ${id}`, { fields: [input("Label, if you like", "label")] }, async ({ label }) => {
      await call("POST", `${streamPath(id)}/snapshots`, { label });
      await this.load();
    });
  }

  async load() {
    const snapshots = await everything("snapshots", "snapshots", { stream: this.id });
    const items = snapshots.reverse().map((snapshot) => this.item(snapshot));
    this.nodes.snapshots.replaceChildren(...(items.length ? items : [make("li", { className: "dim" }, "None yet.")]));
  }

  item({ id, label, created, samples }) {
    const button = (text, work) => make("button", { onclick: () => attempt(this.nodes["snapshot-note"], work) }, text);
    const name = label || clock(created);
    return make("li", {},
      make("span", {}, make("a", { href: `#/snapshots/${id}` }, name), " ", make("small", {}, count(samples, "sample"))),
      button("Compare", async () => {
        this.compared = await call("GET", snapshotPath(id));
        this.redraw();
      }),
      button("Restore", async () => {
        if (confirm(`Replace the model of "${this.id}" with the snapshot "${name}"?`)) await call("POST", `${streamPath(this.id)}/restore`, { snapshot: id });
      }));
  }

  compare(model) {
    if (!this.compared) return;
    const old = this.compared.terms, rows = Object.keys({ ...old, ...model.terms }).map((name) => [name, old[name] ?? 0, model.terms[name] ?? 0]);
    rows.sort((a, b) => sizeOf(minus(b[2], b[1])) - sizeOf(minus(a[2], a[1])));
    const lines = rows.slice(0, MOST_ROWS).map(([name, then, now]) => row("td", [name, ...[then, now, minus(now, then)].map(written)]));
    fill(this.nodes.comparison, [row("th", ["term", "snapshot", "now", "change"]), ...lines]);
  }
}
