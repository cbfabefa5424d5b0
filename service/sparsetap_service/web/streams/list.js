// The list of streams, searched and sorted in the browser.

import { everything } from "../api.js";
import { $, badge, make, tell } from "../dom.js";
import { count, number } from "../format.js";
import { needsAttention, rankOf, stateOf } from "./state.js";

const ROWS = 100;
// The more streams there are, the less often they are listed: at most 200 statuses a second.
const MS_A_STREAM = 5;
const byId = new Intl.Collator("en", { numeric: true }).compare;
const ORDERS = {
  worst: (a, b) => rankOf(a) - rankOf(b),
  id: () => 0,
  fit: (a, b) => a.fit - b.fit,
  busiest: (a, b) => b.flow - a.flow,
};

const words = (status) => [status.id, stateOf(status).replace("_", " "), ...Object.keys(status.notices), ...(status.model.names ?? [])].join(" ").toLowerCase();

export class StreamList {
  statuses = new Map();
  links = new Map();
  listed = null;
  limit = ROWS;

  constructor() {
    $("search").oninput = $("order").onchange = () => {
      this.limit = ROWS;
      this.show();
      $("listing").scrollTop = 0;
    };
    $("more").onclick = () => {
      this.limit += 4 * ROWS;
      this.show();
    };
  }

  get loaded() {
    return this.listed !== null;
  }

  get due() {
    return !this.loaded || performance.now() - this.listed >= MS_A_STREAM * this.statuses.size;
  }

  get first() {
    return this.sorted([...this.statuses.values()])[0]?.id;
  }

  async refresh() {
    const found = await everything("streams", "streams"), now = performance.now();
    this.statuses = new Map(found.map((status) => {
      const more = status.samples - (this.statuses.get(status.id) ?? status).samples;
      return [status.id, { ...status, flow: Math.max(0, (1000 * more) / (now - this.listed)) }];
    }));
    this.listed = now;
    this.show({ steady: $("streams").matches(":hover") });
  }

  // The shown stream is read more often than the list. Without a status, it is gone.
  note(id, status) {
    if (status) this.statuses.set(id, { flow: 0, ...this.statuses.get(id), ...status });
    else this.statuses.delete(id);
    if (status && this.links.has(id)) this.describe(this.statuses.get(id));
    else this.show({ steady: true });
  }

  select(id) {
    this.selected = id;
    for (const [own, link] of this.links) link.ariaCurrent = own === id;
  }

  sorted(statuses) {
    const order = ORDERS[$("order").value];
    return statuses.sort((a, b) => order(a, b) || byId(a.id, b.id));
  }

  // If `steady`, rows do not change places under the pointer.
  show({ steady = false } = {}) {
    const all = [...this.statuses.values()], wanted = $("search").value.toLowerCase().split(/\s+/).filter(Boolean);
    const matching = this.sorted(all.filter((status) => wanted.every((word) => words(status).includes(word))));
    const ids = matching.slice(0, this.limit).map((status) => status.id), before = [...this.links.keys()];
    const same = ids.length === before.length && ids.every((id, i) => (steady ? this.links.has(id) : id === before[i]));
    if (!same) {
      const focused = document.activeElement, link = (id) => make("a", { href: `#${id}` }, make("b", {}, id), make("span"), make("small"));
      this.links = new Map(ids.map((id) => [id, this.links.get(id) ?? link(id)]));
      $("streams").replaceChildren(...this.links.values());
      if ($("streams").contains(focused)) focused.focus({ preventScroll: true });
    }
    for (const id of ids) this.describe(this.statuses.get(id));
    this.select(this.selected);
    const troubled = matching.filter(needsAttention).length;
    tell($("tally"), `${wanted.length ? `${matching.length.toLocaleString()} of ` : ""}${count(all.length, "stream")}${troubled ? ` · ${troubled.toLocaleString()} to look at` : ""}`);
    $("more").hidden = matching.length <= this.limit;
  }

  describe(status) {
    const [, state, details] = this.links.get(status.id).children, notices = Object.keys(status.notices).length;
    badge(state, stateOf(status));
    const parts = [notices && count(notices, "notice"), status.samples ? `fit ${(100 * status.fit).toFixed(1)}%` : "no samples", status.flow && `${number(status.flow, 2)}/s`];
    tell(details, parts.filter(Boolean).join(" · "));
    details.className = notices ? "warn" : "";
  }
}
