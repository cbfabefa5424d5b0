// The table of the fields that were heard, from which the inputs and the output are picked.

import { make, row, tell } from "../dom.js";
import { count, number, quantity, withUnit } from "../format.js";
import { fieldsIn, periodOf } from "./mapping.js";

const MOST_ROWS = 300;

export class FieldTable {
  fields = new Map();
  inputs = new Set();
  output = null;

  constructor(nodes, changed) {
    Object.assign(this, { nodes, changed });
    nodes.filter.oninput = () => this.show();
  }

  // The inputs in the order in which they were ticked, and then the output; or null while either is lacking.
  get picks() {
    return this.inputs.size && this.output ? [...this.inputs, this.output].map((key) => this.fields.get(key)) : null;
  }

  isPicked(key) {
    return this.inputs.has(key) || this.output === key;
  }

  // What is picked stays, so that signals can be gathered from several listenings.
  take(topics) {
    const kept = [...this.fields.values()].filter(({ key }) => this.isPicked(key));
    this.fields = new Map([...kept, ...fieldsIn(topics)].map((field) => [field.key, field]));
    this.nodes.heard.hidden = !this.fields.size;
    this.show();
  }

  show() {
    const wanted = this.nodes.filter.value.toLowerCase().split(/\s+/), all = [...this.fields.values()];
    const matching = all.filter(({ key, name, topic }) => this.isPicked(key) || wanted.every((word) => `${topic.topic} ${name}`.toLowerCase().includes(word)));
    const shown = matching.filter(({ key }, i) => i < MOST_ROWS || this.isPicked(key));
    this.nodes["topic-fields"].replaceChildren(...shown.map((field) => this.row(field)));
    tell(this.nodes["more-fields"], matching.length > shown.length && `Search to see ${count(matching.length - shown.length, "more field")}.`);
  }

  row(field) {
    const { key, name, topic, value, unit } = field, period = periodOf(field);
    const box = (signal, type, checked, pick) => make("input", {
      type, checked, name: signal, ariaLabel: `${[topic.topic, name].filter(Boolean).join(" ")} as ${signal}`,
      onchange: ({ target }) => {
        pick(target.checked);
        this.changed();
      },
    });
    return row("td", [
      box("u", "checkbox", this.inputs.has(key), (ticked) => (ticked ? this.inputs.add(key) : this.inputs.delete(key))),
      box("y", "radio", this.output === key, () => (this.output = key)),
      make("span", { title: topic.sample }, make("span", { className: "dim" }, topic.topic), " ", name),
      withUnit(number(value, 6), unit), period ? quantity(period, "s", 3) : topic.retained ? "retained" : "–",
    ]);
  }
}
