// Building the page from data. Text always goes in as text, never as markup.

export const $ = (id) => document.getElementById(id);
export const number = (value) => String(Number(value.toPrecision(4))).replace("-", "−");

export function make(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function tell(node, text) {
  node.textContent = text ?? "";
  node.hidden = !text;
}

// Asks for `fields` (label to starting text), and stays open for as long as `submit` throws.
export function ask(title, fields, submit) {
  const dialog = $("ask"), note = dialog.querySelector(".note");
  const inputs = Object.entries(fields).map(([label, value]) => {
    const secret = { type: label === "Token" ? "password" : "text" };
    const input = value.startsWith("{") ? make("textarea", { rows: 9 }) : make("input", secret);
    return Object.assign(input, { name: label, value, spellcheck: false });
  });
  dialog.querySelector("h2").textContent = title;
  $("fields").replaceChildren(...inputs.map((input) => make("label", {}, input.name, input)));
  tell(note);
  $("cancel").onclick = () => dialog.close();
  dialog.querySelector("form").onsubmit = async (event) => {
    event.preventDefault();
    try {
      await submit(...inputs.map((input) => input.value.trim()));
      dialog.close();
    } catch (error) {
      tell(note, error.message);
    }
  };
  if (!dialog.open) dialog.showModal();
}
