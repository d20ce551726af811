// Reading a file through /v1/tables, and settling what is ambiguous in it.

import { withQuery } from "../api.js";
import { box, button, disclosure, el, field, submit } from "../dom.js";
import { panel } from "../panel.js";
import { explore } from "../workspace.js";

const OPTIONS = [
  "target_col", "time_col", "id_col", "x_cols", "date_order", "decimal", "duplicates", "freq",
  "timezone", "sheet", "encoding",
];
// A column's name may hold spaces, so a value runs to the end of its clause.
const SUGGESTION = new RegExp(
  `\\b(${OPTIONS.join("|")})=(.+?)(?=[.,;]?$|[.,;] | or \\w+=| (?:if it|if decimals|to (?:confirm|take|read)| counts rows))`,
  "g",
);

/** Buttons for each `option=value` that a message suggests. */
export function suggestions(message, options, reread) {
  return [...message.matchAll(SUGGESTION)]
    .filter(([, name, value]) => options[name] !== value && value !== "NAME")
    .map(([text, name, value]) => button(`Use ${text}`, () => reread({ ...options, [name]: value })));
}

export function optionsForm(options, reread) {
  const onsubmit = (event) => {
    event.preventDefault();
    reread(Object.fromEntries(new FormData(event.target)));
  };
  const inputs = OPTIONS.map((name) =>
    field(name, el("input", { name, value: options[name], size: 12 })));
  const form = el("form", { class: "controls", onsubmit }, inputs, submit("Read again"));
  return disclosure("Say how to read the file", form);
}

/** `read(file, options)` opens the file for exploring, or shows in `node` why it could not. */
export function reader(signal) {
  const { node, load } = panel(signal);

  function read(file, options = {}) {
    const reread = (changed) => read(file, changed);
    const upload = { method: "POST", path: withQuery("v1/tables", options), file, options };
    load(async (call) => explore({ title: file.name, upload, ...(await call(upload)) }), {
      message: `Reading ${file.name}…`,
      remedies: ({ message }) => [
        box("stack",
          box("controls", suggestions(message, options, reread)), optionsForm(options, reread)),
      ],
    });
  }

  return { node, read };
}
