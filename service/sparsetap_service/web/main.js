// Which view the address names, and the state of the connection.

import { token } from "./api.js";
import { dropUnseenCharts } from "./charts/lines.js";
import { toCreate, toReplay, toSend } from "./commands.js";
import { ask, input } from "./dialog.js";
import { $, badge, fromTemplate } from "./dom.js";
import { FitForm } from "./fits/form.js";
import { FitReport } from "./fits/report.js";
import { MqttView } from "./mqtt/view.js";
import { askForStream } from "./streams/dialogs.js";
import { StreamList } from "./streams/list.js";
import { StreamView } from "./streams/view.js";

const TICK_MS = 1000;
const list = new StreamList();
// A view has `nodes`, and may have `tick`, which is called every second, and `rest`, which lets go of its socket.
let view = null, shown = null, fitForm = null, askedForToken = false;

function emptyView() {
  const nodes = fromTemplate("empty");
  nodes.first.textContent = `${toCreate("first")}\n${toSend("first")}`;
  nodes.replay.textContent = toReplay("first");
  nodes.create.onclick = () => askForStream();
  return { nodes };
}

// No stream's id starts with a slash.
function viewFor(address) {
  const [, place, id] = address.split("/");
  if (!address) return emptyView();
  if (!address.startsWith("/")) return new StreamView(address, list);
  if (place === "mqtt") return new MqttView(id);
  if (place === "fits" && id) return new FitReport({ job: id });
  if (place === "snapshots" && id) return new FitReport({ snapshot: id });
  return (fitForm ??= new FitForm()).opened();
}

function address() {
  try {
    return decodeURIComponent(location.hash.slice(1));
  } catch {
    return location.hash.slice(1);
  }
}

// Returns whether the view is a new one.
function route() {
  if (!list.loaded) return false;
  // The address always names the stream that is shown, so that no other can take its place.
  if (!address() && list.first) history.replaceState(null, "", `#${list.first}`);
  if (address() === shown) return false;
  view?.rest?.();
  view = viewFor((shown = address()));
  $("view").replaceChildren(view.nodes.root);
  document.body.classList.toggle("listless", shown.startsWith("/") || !shown);
  document.title = shown && !shown.startsWith("/") ? `${shown} · sparsetap` : "sparsetap";
  list.select(shown);
  dropUnseenCharts();
  return true;
}

function showConnection(error) {
  const locked = error?.status === 401;
  badge($("link"), error ? "lost" : "live", !error ? "live" : locked ? "token needed" : error.status ? error.message : "connection lost, retrying");
  $("unlock").hidden = !locked;
  document.body.classList.toggle("offline", Boolean(error));
  if (locked && !askedForToken) askForToken();
}

function askForToken() {
  askedForToken = true;
  ask("This service needs a token", { fields: [input("Token", "token", { type: "password" })] }, async (values) => {
    token.set(values.token);
    await list.refresh();
    showConnection();
    route();
  });
}

async function tick() {
  try {
    if (!document.hidden || !list.loaded) {
      if (list.due) await list.refresh();
      route();
      await view.tick?.();
      showConnection();
    }
  } catch (error) {
    showConnection(error);
  }
  setTimeout(tick, TICK_MS);
}

// A file that is dropped anywhere goes to the form, and not to the browser, which would leave the page for it.
addEventListener("dragover", (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
addEventListener("drop", (event) => {
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  location.hash = "/fit";
  (fitForm ??= new FitForm()).take([...event.dataTransfer.files]);
});
addEventListener("hashchange", () => {
  if (!route()) return;
  $("ask").close();
  $("view").scrollIntoView({ block: "start" });
  view.tick?.().catch(showConnection);
});
document.addEventListener("visibilitychange", () => document.hidden && view?.rest?.());
$("new").onclick = () => askForStream();
$("unlock").onclick = askForToken;
$("skip").onclick = () => $("view").focus();
tick();
