import { box, el, fill, muted } from "./dom.js";
import { number } from "./format.js";

export const LISTED_STEPS = 500;

const LONGEST_UNBROKEN = 32;
const SORTED_ROWS = 500;
const collator = new Intl.Collator("en", { numeric: true });

/**
 * Columns that hold numbers are formatted, and set to the right, as are those whose headings are
 * in `right`. Only long text wraps.
 */
export function table(headings, rows, { right = [] } = {}) {
  const numeric = headings.map((_, i) => rows.some((row) => typeof row[i] === "number"));
  const head = (text, i) => el("th", { class: (numeric[i] || right.includes(text)) && "number" }, text);

  function cell(value, i) {
    if (numeric[i]) return el("td", { class: "number" }, number(value));
    if (right.includes(headings[i])) return el("td", { class: "number" }, value);
    const node = el("td", {}, value);
    node.classList.toggle("prose", node.textContent.length > LONGEST_UNBROKEN);
    return node;
  }

  const body = rows.map((row) => el("tr", {}, row.map(cell)));
  const parts = [el("thead", {}, el("tr", {}, headings.map(head))), el("tbody", {}, body)];
  return el("div", { class: "scroll", tabindex: 0 }, el("table", {}, parts));
}

/** Blanks come last in either direction. */
function compare(a, b, descending) {
  if (a == null || b == null) return (a == null) - (b == null);
  const order = typeof a === "string" ? collator.compare(a, b) : (a > b) - (a < b);
  return descending ? -order : order;
}

/**
 * A table that its headings sort. A column is `{heading, value(row)}`, with `show(row)` if its
 * cells are not those values. `order` is `{heading, descending}`, and is changed in place.
 */
export function sortable(columns, rows, order) {
  const node = box("stack sortable");

  function sortBy({ heading, value }, i) {
    const numeric = rows.some((row) => typeof value(row) === "number");
    order.descending = order.heading === heading ? !order.descending : numeric;
    order.heading = heading;
    const { scrollLeft } = node.firstChild;
    draw();
    node.firstChild.scrollLeft = scrollLeft;
    node.querySelectorAll("th button")[i].focus({ preventScroll: true });
  }

  function draw() {
    const at = columns.findIndex(({ heading }) => heading === order.heading);
    const key = columns[at]?.value;
    const sorted = key ? rows.toSorted((a, b) => compare(key(a), key(b), order.descending)) : rows;
    const headings = columns.map((column, i) =>
      el("button", { type: "button", onclick: () => sortBy(column, i) }, column.heading),
    );
    const cells = (row) => columns.map(({ value, show = value }) => show(row));
    fill(
      node,
      table(headings, sorted.slice(0, SORTED_ROWS).map(cells)),
      rows.length > SORTED_ROWS &&
        muted(`These are the first ${SORTED_ROWS} of ${number(rows.length)}, in this order.`),
    );
    if (key) headings[at].parentNode.ariaSort = order.descending ? "descending" : "ascending";
  }

  draw();
  return node;
}
