// The options for reading a file that are not about one column.

import { box, field, openChoice, select } from "../../dom.js";

const STEPS = [
  ["h", "An hour"],
  ["D", "A day"],
  ["B", "A working day"],
  ["W", "A week"],
  ["MS", "A month"],
  ["QS", "A quarter"],
  ["YS", "A year"],
  ["FW-ISO", "An ISO week"],
  ["FW-US", "A week from Sunday"],
  ["F445-ISO", "A 4-4-5 period"],
  ["F454-NRF", "A 4-5-4 retail period"],
  ["F13-ISO", "One of 13 periods"],
];
const ENCODINGS = [
  ["utf-8", "Unicode"],
  ["cp1252", "Western European"],
  ["cp1250", "Central European"],
  ["cp1251", "Cyrillic"],
  ["gbk", "Simplified Chinese"],
  ["shift_jis", "Japanese"],
];
const ORDERS = [
  ["dmy", "Day first"],
  ["mdy", "Month first"],
  ["ymd", "Year first"],
];
const MARKS = [
  ["point", "A point: 1,234.5"],
  ["comma", "A comma: 1.234,5"],
];
const MERGES = [
  ["sum", "Are added up"],
  ["mean", "Are averaged"],
  ["last", "The last counts"],
];
const zones = () => ["UTC", ...Intl.supportedValuesOf("timeZone")].map((zone) => [zone, zone]);
const numbered = () => [1, 2, 3].map((n) => [String(n), `Number ${n}`]);

// Each has its label, what is done without it, its choices, and a hint if there may be others.
const SETTINGS = {
  freq: ["Step length", "Automatic", STEPS, "such as 15min"],
  duplicates: ["Rows of one step", "Must agree", MERGES],
  absent: ["A step with no row", "Is unknown", [["zero", "Is zero"]]],
  timezone: ["Time zone", "As written", zones(), "such as Asia/Kolkata"],
  date_order: ["Order of a date", "Automatic", ORDERS],
  decimal: ["Decimal mark", "Automatic", MARKS],
  sheet: ["Sheet", "Automatic", numbered(), "its name"],
  table: ["Table in the sheet", "Automatic", numbered(), "its number"],
  encoding: ["Characters", "Automatic", ENCODINGS, "such as big5"],
};

export const TIMING = ["duplicates", "freq", "timezone", "absent"];

/** `changes()` gives the options that differ from these. An empty one is to be left out. */
export function settings(options, takes = () => true) {
  const inputs = Object.entries(SETTINGS)
    .filter(([name]) => takes(name))
    .map(([name, [label, usual, choices, hint]]) => {
      const [all, now] = [[["", usual], ...choices], options[name] ?? ""];
      if (hint) return { name, now, ...openChoice(label, all, now, hint) };
      const input = select(all, now);
      return { name, now, node: field(label, input), value: () => input.value };
    });
  const changed = () => inputs.filter(({ now, value }) => value() !== now);
  return {
    node: box(
      "controls settings",
      inputs.map(({ node }) => node),
    ),
    changes: () => Object.fromEntries(changed().map(({ name, value }) => [name, value()])),
  };
}
