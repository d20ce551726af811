// Rows as CSV in which text stays text, by the same rules as the service's own.

const FORMULA = /^(\s*[-=+@\uff0d\uff1d\uff0b\uff20]|[\t\r\n])/;
const NEEDS_QUOTES = /[,;"\t\r\n]/;

function cell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = FORMULA.test(value) ? `'${value}` : value;
  return NEEDS_QUOTES.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export const rowsAsCsv = (rows) => rows.map((row) => `${row.map(cell)}\n`).join("");

/** `records` are objects, and the headings are their keys in the order that they first appear. */
export function asCsv(records) {
  const names = new Set();
  for (const record of records) for (const name in record) names.add(name);
  const headings = [...names];
  const rows = records.map((record) => headings.map((name) => record[name]));
  return rowsAsCsv([headings, ...rows]);
}
