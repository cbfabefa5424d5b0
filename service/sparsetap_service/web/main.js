// The list of streams, the state of the connection, and the buttons.

import { call, everything, streamPath, token } from "./api.js";
import { $, ask, make, number, tell } from "./dom.js";
import { StreamView } from "./stream.js";

const POLL_MS = 1000;
let statuses = new Map(), view = null, askedForToken = false;

const pretty = (fields) => JSON.stringify(fields, null, 2);
const stateOf = (status) => (status.fault ? "fault" : status.paused ? "paused" : status.health);
const badge = (node, state, text = state.replace("_", " ")) => Object.assign(node, { className: `badge ${state}`, textContent: text });

async function attempt(work) {
  try {
    tell($("problem"));
    await work();
  } catch (error) {
    tell($("problem"), error.message);
  }
}

// Left alone while they stay the same, so that their text can be selected.
function showNotices(notices) {
  const items = notices.map(([code, sentence]) => make("li", {}, make("b", {}, code), " ", sentence));
  if (items.map((item) => item.textContent).join("") !== $("notices").textContent) $("notices").replaceChildren(...items);
  $("notices").hidden = !items.length;
}

function show() {
  const status = statuses.get(location.hash.slice(1)) ?? statuses.values().next().value;
  // Links are kept between polls, so that focus and a click under way are not lost.
  if ([...$("streams").children].map((link) => link.hash.slice(1)).join() !== [...statuses.keys()].join()) {
    $("streams").replaceChildren(...[...statuses.keys()].map((id) => make("a", { href: `#${id}` }, make("b", {}, id), make("span"), make("small"))));
  }
  for (const link of $("streams").children) {
    const entry = statuses.get(link.hash.slice(1));
    badge(link.children[1], stateOf(entry));
    link.children[2].textContent = `${entry.model.kind ?? "auto"} · ${number(entry.rate)} samples/s${Object.keys(entry.notices ?? {}).length ? " · has notices" : ""}`;
    link.ariaCurrent = entry === status;
  }
  $("empty").hidden = Boolean(status);
  $("stream").hidden = !status;
  if (view?.id !== status?.id || view?.closed) {
    view?.socket.close();
    view = status ? new StreamView(status.id, attempt) : null;
  }
  if (!status) return;
  $("name").textContent = status.id;
  $("pause").textContent = status.paused ? "Resume" : "Pause";
  badge($("health"), stateOf(status));
  const readouts = {
    samples: status.samples.toLocaleString(), fit: `${(100 * status.fit).toFixed(2)}%${status.notices?.no_effect ? ", none of it from the input" : ""}`,
    residual: number(status.residual),
    terms: status.active, forgetting: status.model.forgetting ?? "auto", gaps: status.gaps, rejected: status.rejected,
  };
  $("readouts").replaceChildren(...Object.entries(readouts).map(([name, value]) => make("div", {}, make("dt", {}, name), make("dd", {}, value))));
  showNotices(Object.entries(status.notices ?? {}));
  const refused = status.last_rejected;
  const replaying = status.replayed < 1 ? `Recovering: ${Math.floor(100 * status.replayed)}% of its journal is replayed.` : null;
  tell($("rejected"), status.fault ?? replaying ?? (refused && `Last refused, at ${new Date(refused.time).toLocaleString()}: ${refused.error}. It began: ${refused.payload}`));
}

async function refresh() {
  const listed = await everything("streams", "streams"), now = performance.now();
  statuses = new Map(listed.map((status) => {
    const before = statuses.get(status.id);
    const rate = before ? Math.max(0, (1000 * (status.samples - before.samples)) / (now - before.now)) : 0;
    return [status.id, { ...status, now, rate: Number(rate.toPrecision(2)) }];
  }));
  badge($("link"), "live");
  show();
}

function askForToken() {
  askedForToken = true;
  ask("This service needs a token", { Token: "" }, (value) => {
    token.set(value);
    return refresh();
  });
}

async function poll() {
  try {
    await refresh();
  } catch (error) {
    badge($("link"), "lost", error.status === 401 ? "token needed: click here" : error.status ? error.message : "connection lost, retrying");
    $("link").onclick = error.status === 401 ? askForToken : null;
    if (error.status === 401 && !askedForToken) askForToken();
  }
  setTimeout(poll, POLL_MS);
}

$("new").onclick = () => ask("New stream", { Id: "", Model: pretty({ auto: true }) }, async (id, model) => {
  if (!id) throw new Error("Give the stream an id.");
  await call("PUT", streamPath(id), { model: JSON.parse(model) });
  location.hash = id;
  await refresh();
});
$("retune").onclick = () => {
  const { id } = view, { model: spec } = statuses.get(id), { forgetting = "auto", least_change = 0.05, noise_ratio, order, steps, penalty } = spec;
  ask(`Retune ${id}`, { Settings: pretty({ forgetting, noise_ratio, least_change, order, steps, penalty }) }, async (model) => {
    await call("PATCH", streamPath(id), { model: JSON.parse(model) });
    await refresh();
  });
};
$("pause").onclick = () => attempt(async () => {
  await call("PATCH", streamPath(view.id), { paused: !statuses.get(view.id).paused });
  await refresh();
});
$("snapshot").onclick = () => ask("Take a snapshot", { "Label, if you like": "" }, async (label) => {
  await call("POST", `${streamPath(view.id)}/snapshots`, { label });
  await view.showSnapshots();
});

const first = new URL("v1/streams/first", location.href);
$("first").textContent = `curl -X PUT ${first} -d '{"model": {"auto": true}}'\ncurl ${first}/samples -d '{"u": 0.1, "y": 0.2}'`;
addEventListener("hashchange", show);
addEventListener("resize", () => view?.draw());
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => view?.draw());
poll();
