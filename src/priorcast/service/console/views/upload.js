// Reading a file through /v1/tables, and settling what is ambiguous in it.

import { withQuery } from "../api.js";
import { box, button, disclosure, el, field, submit } from "../dom.js";
import { panel } from "../panel.js";
import { explore } from "../workspace.js";

export const TIMING = ["duplicates", "freq", "timezone", "absent"];
const OPTIONS = [
  "target_col",
  "time_col",
  "id_col",
  "x_cols",
  "censored_col",
  "related",
  "date_order",
  "decimal",
  "sheet",
  "table",
  "encoding",
  ...TIMING,
];

/** A button for each of the remedies that an error or a warning carries. */
export function suggestions({ remedies = [] }, options, reread) {
  return remedies
    .filter(({ option, value }) => options[option] !== value)
    .map(({ option, value }) =>
      button(`Use ${option}=${value}`, () => reread({ ...options, [option]: value })),
    );
}

export function optionsForm(options, reread) {
  const onsubmit = (event) => {
    event.preventDefault();
    reread(Object.fromEntries(new FormData(event.target)));
  };
  const inputs = OPTIONS.map((name) =>
    field(name, el("input", { name, value: options[name], size: 12 })),
  );
  const form = el("form", { class: "controls", onsubmit }, inputs, submit("Read again"));
  return disclosure("Say how to read the file", form);
}

/** `read(file, options, kept)` opens the file for exploring, or shows in `node` why it could not. */
export function reader(signal) {
  const { node, load } = panel(signal);

  function read(file, options = {}, kept = {}) {
    const reread = (changed) => read(file, changed);
    const upload = { method: "POST", path: withQuery("v1/tables", options), file, options };
    const open = async (call) => {
      const table = await call(upload);
      explore({ ...table, title: file.name, upload }, kept);
    };
    load(open, {
      message: `Reading ${file.name}…`,
      remedies: (error) => [
        box(
          "stack",
          box("controls", suggestions(error, options, reread)),
          optionsForm(options, reread),
        ),
      ],
    });
  }

  return { node, read };
}
