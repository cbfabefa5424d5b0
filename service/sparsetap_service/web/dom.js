// Building the page from data. Text always goes in as text, never as markup.

export const $ = (id) => document.getElementById(id);

export function make(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// A copy of a template, as its elements by id. A view writes only to its own copy, so a late answer cannot reach the next view.
export function fromTemplate(name) {
  const copy = (template) => document.importNode($(`${template}-template`).content.firstElementChild, true);
  const root = copy(name);
  for (const slot of root.querySelectorAll("[data-template]")) slot.replaceWith(copy(slot.dataset.template));
  return Object.fromEntries([["root", root], ...[...root.querySelectorAll("[id]")].map((node) => [node.id, node])]);
}

// What stays the same is left alone, so that it can be selected and is not read out again.
export function fill(node, children) {
  const same = children.length === node.childNodes.length && children.every((child, i) => child.isEqualNode(node.childNodes[i]));
  if (!same) node.replaceChildren(...children);
}

export function tell(node, text) {
  fill(node, text ? [new Text(text)] : []);
  node.hidden = !text;
}

export function badge(node, state, text = state.replace("_", " ")) {
  node.className = `badge ${state}`;
  tell(node, text);
}

// Does `work`, and shows its error in `note`.
export async function attempt(note, work) {
  tell(note);
  try {
    await work();
  } catch (error) {
    tell(note, error.message);
    note.scrollIntoView({ block: "nearest" });
  }
}

// The same, for a button that must not start it twice. Unlike `disabled`, this leaves it the focus.
export async function busy(button, note, work) {
  if (button.ariaDisabled) return;
  button.ariaDisabled = "true";
  await attempt(note, work);
  button.ariaDisabled = null;
}

export function showNotices(list, notices) {
  fill(list, Object.entries(notices).map(([code, sentence]) => make("li", {}, make("b", {}, code), " ", sentence)));
  list.hidden = !list.children.length;
}

export const row = (tag, cells) => make("tr", {}, ...cells.map((cell) => make(tag, {}, cell)));
export const figure = (name, ...value) => make("div", {}, make("dt", {}, name), make("dd", {}, ...value));
export const field = (label, input) => make("label", {}, label, input);
