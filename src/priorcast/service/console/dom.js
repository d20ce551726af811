// Building the page. Strings only ever become text nodes, so no one's data is read as markup.

/** An element. Properties that begin with "on" are listeners; false and null leave one out. */
export function el(tag, properties = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  return fill(node, children);
}

/** Replace a node's children. Lists are flattened, and what is absent is left out. */
export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

export const box = (name, ...children) => el("div", { class: name }, children);
export const muted = (...text) => el("p", { class: "muted" }, text);
export const note = (...text) => el("p", { class: "note" }, text);
export const empty = (...text) => el("p", { class: "empty" }, text);
export const badge = (text, tone = "") => el("span", { class: `badge ${tone}` }, text);
export const button = (text, onclick) => el("button", { type: "button", onclick }, text);
export const submit = (text) => el("button", { class: "primary" }, text);
export const field = (label, input) => el("label", { class: "field wrap" }, label, input);
export const numberInput = (more) => el("input", { type: "number", step: "any", ...more });
export const checkbox = (more) => el("input", { type: "checkbox", ...more });
export const ticked = (input, label) => el("label", { class: "ticked wrap" }, input, label);

export const card = (title, ...children) =>
  el("section", { class: "card stack" }, title && el("h2", {}, title), children);

export const heading = (title, about, ...controls) =>
  box("heading", box("", el("h1", {}, title), about), controls);

export const disclosure = (title, ...children) =>
  el("details", {}, el("summary", {}, title), children);

/** `choices` are pairs of a value and its label. */
export function select(choices, chosen, onchange = () => {}) {
  const option = ([value, label]) => el("option", { value, selected: value === chosen }, label);
  return el("select", { onchange }, choices.map(option));
}

/** A field for one of the `choices`, or for any other text: `{node, value()}`. */
export function openChoice(label, choices, chosen, hint) {
  const known = choices.some(([value]) => value === chosen);
  const all = known ? choices : [...choices, [chosen, chosen]];
  const text = el("input", { size: 14, placeholder: hint, required: true });
  const other = field(`${label}: which?`, text);
  const adapt = () => (other.hidden = text.disabled = input.selectedIndex < all.length);
  const input = select([...all, ["\n", "Another…"]], chosen, adapt);
  adapt();
  const value = () => (text.disabled ? input.value : text.value.trim());
  return { node: [field(label, input), other], value };
}

export const facts = (pairs) =>
  el(
    "dl",
    { class: "facts" },
    pairs
      .filter(Boolean)
      .map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value))),
  );

export function download(name, text, type) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
