// A stream's events, newest first.

import { fill, make } from "../dom.js";
import { clock, percent } from "../format.js";

const MOST_EVENTS = 200, MOST_NAMED = 6;

export const moved = (name, { change }) =>
  `${name.replace("_", " ")}${change == null ? "" : ` is ${percent(Math.abs(change), 2)} ${name === "response" ? "off" : change < 0 ? "below" : "above"} its baseline`}`;

function describe(event) {
  if (event.type === "alert") return `${event.raised ? "raised" : "cleared"}: ${moved(event.figure, event)}`;
  if (event.type === "health") return event.health.replace("_", " ");
  if (event.type === "gap") return event.length ? `${event.length.toLocaleString()} missed` : "";
  const lists = ["appeared", "vanished", "shifted"].flatMap((kind) => {
    const names = Object.keys(event[kind] ?? {}), count = names.length + (event.omitted?.[kind] ?? 0);
    return count ? [`${count > MOST_NAMED ? `${count.toLocaleString()} terms` : names.join(", ")} ${kind}`] : [];
  });
  return [...(event.size ? [`by ${percent(event.size, 2)}`] : []), ...lists].join("; ");
}

export class EventList {
  events = [];

  constructor(node) {
    this.node = node;
  }

  get changes() {
    return this.events.filter((event) => event.type === "change").map((event) => event.sample);
  }

  add(more) {
    const byId = new Map([...this.events, ...more].map((event) => [event.id, event]));
    this.events = [...byId.values()].sort((a, b) => b.id - a.id).slice(0, MOST_EVENTS);
    const items = this.events.map((event) => make("li", {},
      make("time", { dateTime: event.time }, clock(event.time)),
      make("span", {}, make("b", { className: event.type }, event.type), " ", describe(event), " ", make("small", {}, `at sample ${event.sample.toLocaleString()}`))));
    fill(this.node, items.length ? items : [make("li", { className: "dim" }, "None yet.")]);
  }
}
