import { el } from "./dom.js";
import { number } from "./format.js";

/** Columns that hold numbers are formatted, and set to the right. */
export function table(headings, rows) {
  const numeric = headings.map((_, i) => rows.some((row) => typeof row[i] === "number"));
  const cell = (tag) => (value, i) =>
    el(tag, { class: numeric[i] && "number" }, numeric[i] && tag === "td" ? number(value) : value);
  return el("div", { class: "scroll", tabindex: 0 },
    el("table", {},
      el("thead", {}, el("tr", {}, headings.map(cell("th")))),
      el("tbody", {}, rows.map((row) => el("tr", {}, row.map(cell("td")))))));
}
