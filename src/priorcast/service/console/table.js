import { el } from "./dom.js";
import { number } from "./format.js";

const LONGEST_UNBROKEN = 32;

/** Columns that hold numbers are formatted, and set to the right. Only long text wraps. */
export function table(headings, rows) {
  const numeric = headings.map((_, i) => rows.some((row) => typeof row[i] === "number"));
  const head = (text, i) => el("th", { class: numeric[i] && "number" }, text);

  function cell(value, i) {
    if (numeric[i]) return el("td", { class: "number" }, number(value));
    const node = el("td", {}, value);
    node.classList.toggle("prose", node.textContent.length > LONGEST_UNBROKEN);
    return node;
  }

  const body = rows.map((row) => el("tr", {}, row.map(cell)));
  const parts = [el("thead", {}, el("tr", {}, headings.map(head))), el("tbody", {}, body)];
  return el("div", { class: "scroll", tabindex: 0 }, el("table", {}, parts));
}
