// One stream, kept live by its WebSocket. Everything here acts on the stream that it was made for.

import { call, everything, streamPath, updates } from "../api.js";
import { PastCharts } from "../charts/past.js";
import { toReplay, toSend } from "../commands.js";
import { attempt, badge, figure, fill, fromTemplate, showNotices, tell } from "../dom.js";
import { clock, count, number, signalsOf, withUnit } from "../format.js";
import { ModelPanel, WARNINGS } from "../model/panel.js";
import { askToRetune } from "./dialogs.js";
import { EventList, moved } from "./events.js";
import { PacedReading } from "./pacing.js";
import { SnapshotList } from "./snapshots.js";
import { stateOf } from "./state.js";

const RECENT_SAMPLES = 1000;

function trouble({ fault, replayed, stale, paused, last_sample_time: last }) {
  if (fault) return fault;
  if (replayed < 1) return `Recovering: ${Math.floor(100 * replayed)}% of its journal is replayed.`;
  return stale && !paused && `No sample has come${last ? ` since ${clock(last)}` : ""}. What is shown may be out of date.`;
}

export class StreamView {
  socket = null;
  model = null;
  gone = false;

  constructor(id, list) {
    const nodes = fromTemplate("stream"), path = streamPath(id);
    Object.assign(this, { id, list, nodes, path });
    this.panel = new ModelPanel(nodes, path, id);
    this.snapshots = new SnapshotList(id, nodes, () => this.draw());
    this.readings = [
      new PacedReading(() => this.panel.analyse(), nodes["summary-problem"]),
      new PacedReading(() => this.showRecent(), nodes["signals-problem"]),
    ];
    nodes.name.textContent = id;
    const act = (name, work) => (nodes[name].onclick = () => attempt(nodes.problem, work));
    act("retune", () => askToRetune(this.status, (status) => this.show(status)));
    act("pause", async () => this.show(await call("PATCH", path, { paused: !this.status.paused })));
    act("baseline", async () => {
      const { id: snapshot } = await call("POST", `${path}/snapshots`, { label: "baseline" });
      const limits = this.status.alerts?.length ? (await call("GET", `${path}/baseline`)).limits : undefined;
      await call("PUT", `${path}/baseline`, { snapshot, limits });
      await this.snapshots.load();
    });
    act("reset", async () => {
      if (confirm(`Reset "${id}"? It forgets all that it has learnt.`)) this.show(await call("POST", `${path}/reset`));
    });
    act("delete", async () => {
      if (!confirm(`Delete "${id}"? Its model and events are lost. Its snapshots stay.`)) return;
      await call("DELETE", path);
      this.vanish();
    });
  }

  async tick() {
    if (this.gone && !this.list.statuses.has(this.id)) return;
    const before = this.status, status = await call("GET", this.path).catch((error) => {
      if (error.status !== 404) throw error;
    });
    if (this.status !== before) return; // A button has brought later news.
    if (status?.id !== this.id) return this.vanish();
    this.show(status);
    const watched = status.alerts?.length && !status.fault && await call("GET", `${this.path}/baseline`);
    tell(this.nodes.alerts, watched && `Alert: the ${watched.alerts.map((name) => moved(name, watched.figures[name] ?? {})).join(", and the ")}.`);
    if (this.status?.fault !== null || !this.nodes.root.isConnected) return;
    if (!this.socket || this.socket.readyState > WebSocket.OPEN) this.connect();
    for (const reading of this.readings) reading.renew();
  }

  rest() {
    if (!this.socket) return;
    const { socket } = this;
    this.socket = socket.onmessage = null;
    // To close it while it connects would be logged as an error.
    if (socket.readyState === WebSocket.CONNECTING) socket.onopen = () => socket.close();
    else socket.close();
  }

  vanish() {
    this.rest();
    this.status = null;
    this.list.note(this.id, null);
    this.gone = this.nodes.stream.hidden = this.nodes.controls.hidden = this.nodes.health.hidden = true;
    tell(this.nodes.gone, `There is no stream "${this.id}". It has been deleted, or the link is wrong.`);
  }

  // Everything is read anew: the stream may have been deleted and made again meanwhile.
  connect() {
    const past = (this.past = new PastCharts(this.nodes)), events = (this.events = new EventList(this.nodes.events));
    this.socket = updates(this.id);
    this.socket.onmessage = ({ data }) => {
      const { type, model, event } = JSON.parse(data);
      if (type === "event") events.add([event]);
      if (type === "model") past.add((this.model = model));
      for (const reading of this.readings) reading.outdated = true;
      this.frame ??= requestAnimationFrame(() => this.draw());
    };
    attempt(this.nodes.problem, async () => {
      const read = (key) => everything(`${this.path}/${key}`, key);
      const [history, earlier] = await Promise.all([read("history"), read("events"), this.snapshots.load()]).catch((error) => {
        // The first complex stream keeps these waiting while its filter is compiled. The next tick then starts again.
        if (!error.status && this.past === past) this.rest();
        throw error;
      });
      past.precede(history);
      events.add(earlier);
      this.draw();
    });
  }

  // With a rate, time is counted back from the latest sample.
  async showRecent() {
    const spec = this.status.model, recent = await call("GET", `${this.path}/outputs?last=${RECENT_SAMPLES}`), { length } = recent.y;
    const sample = recent.y.map((_, i) => (spec.rate ? i + 1 - length : recent.first + i));
    this.panel.showSignals(spec, { ...recent, sample }, length && `the last ${count(length, "sample")}, each predicted before it was learnt`);
  }

  show(status) {
    const { nodes } = this, output = signalsOf(status.model).at(-1), refused = status.last_rejected;
    this.status = status;
    this.list.note(this.id, status);
    this.gone = nodes.stream.hidden = nodes.controls.hidden = false;
    tell(nodes.gone);
    tell(nodes.pause, status.paused ? "Resume" : "Pause");
    badge(nodes.health, stateOf(status));
    const readouts = {
      samples: status.samples.toLocaleString(),
      "last sample": status.last_sample_time ? clock(status.last_sample_time) : "–",
      fit: `${(100 * status.fit).toFixed(2)}%${status.notices.no_effect ? ", none of it from the input" : ""}`,
      residual: withUnit(number(status.residual, 3), output.unit),
      terms: status.active.toLocaleString(), gaps: status.gaps.toLocaleString(), rejected: status.rejected.toLocaleString(),
    };
    fill(nodes.readouts, Object.entries(readouts).map(([name, value]) => figure(name, value)));
    showNotices(nodes.notices, status.notices);
    tell(nodes.trouble, trouble(status));
    tell(nodes.warning, status.active && WARNINGS[status.health]);
    tell(nodes.rejected, refused && `Last refused, at ${clock(refused.time)}: ${refused.error}. It began: ${refused.payload}`);
    nodes.feed.hidden = Boolean(status.samples || status.mqtt);
    tell(nodes.commands, !nodes.feed.hidden && `${toSend(this.id, status.model)}\n${toReplay(this.id)}`);
    nodes.model.hidden = Boolean(status.fault);
  }

  draw() {
    this.frame = null;
    if (!this.model || !this.socket) return;
    this.panel.showModel(this.model, this.snapshots.compared);
    this.past.draw(this.model.spec, this.events.changes);
    this.snapshots.compare(this.model);
  }
}
