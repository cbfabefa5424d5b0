// The one dialog, which asks for a few values.

import { $, busy, field, make, tell } from "./dom.js";

export const input = (label, name, properties = {}) => field(label, make("input", { name, spellcheck: false, autocomplete: "off", ...properties }));
export const amount = (label, name, properties = {}) => input(label, name, { type: "number", step: "any", min: 0, ...properties });
export const choice = (label, name, options) => field(label, make("select", { name }, ...options.map(([value, text]) => new Option(text, value))));
export const json = (label, name, placeholder) => field(label, make("textarea", { name, placeholder, rows: 2, spellcheck: false }));

export function parsed(text) {
  try {
    return text ? JSON.parse(text) : {};
  } catch (error) {
    throw new Error(`The settings are not valid JSON: ${error.message}`);
  }
}

// `lead` stands above `fields`. `submit` gets the values of both by name, and the dialog stays open for as long as it throws.
export function ask(title, { lead = [], fields }, submit) {
  const dialog = $("ask"), form = dialog.querySelector("form"), note = dialog.querySelector(".note");
  $("ask-title").textContent = title;
  $("lead").replaceChildren(...lead);
  $("fields").replaceChildren(...fields);
  tell(note);
  $("cancel").onclick = () => dialog.close();
  for (const link of form.querySelectorAll("a")) link.onclick = () => dialog.close();
  form.onsubmit = (event) => {
    event.preventDefault();
    busy($("ok"), note, async () => {
      await submit(Object.fromEntries([...new FormData(form)].map(([name, value]) => [name, value.trim()])));
      dialog.close();
    });
  };
  if (!dialog.open) dialog.showModal();
  form.querySelector("input").focus();
}
