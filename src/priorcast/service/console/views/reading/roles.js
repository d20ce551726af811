// A table's first rows, with each column's role to be changed above it.

import { box, el, muted, select } from "../../dom.js";
import { count, number } from "../../format.js";
import { table } from "../../table.js";

const [SHOWN_ROWS, SHOWN_COLUMNS, SHOWN_PERIODS, LONGEST_CELL] = [5, 100, 8, 30];
const LONGEST_OPTION = 4000; // characters that the service takes
const ROLES = {
  time: { label: "Time", options: ["time_col"] },
  id: { label: "Series name", options: ["id_col"] },
  target: { label: "To forecast", options: ["target_col"] },
  regressor: { label: "Regressor", options: ["x_cols"] },
  tag: { label: "Tag", options: ["tag_cols"] },
  both: { label: "Name and tag", options: ["id_col", "tag_cols"] },
  censored: { label: "Stock-outs", options: ["censored_col"] },
  unused: { label: "Not used", options: [] },
};
export const COLUMN_OPTIONS = [...new Set(Object.values(ROLES).flatMap(({ options }) => options))];

const rolesOf = ({ columns }) => columns.map(({ role, also }) => (also ? "both" : role));

/** A heading in a list loses its own commas, and is still recognised. */
const listed = (names) =>
  names.length === 1 ? names[0] : names.map((name) => name.replaceAll(",", " ")).join();

/**
 * The options that give the columns these `roles`. Those that are as they were `found` are left to
 * the reader, unless a change might make it hand out their columns otherwise, or `all` are wanted.
 */
function optionsFor({ columns, across }, found, roles, all) {
  const under = (option, given) =>
    listed(
      columns.filter((_, i) => ROLES[given[i]].options.includes(option)).map((c) => c.heading),
    );
  const changed = COLUMN_OPTIONS.filter((option) => under(option, roles) !== under(option, found));
  if (!changed.length) return {};
  if (across) return { tag_cols: under("tag_cols", roles) };
  const pinned = ["x_cols"];
  if (under("target_col", roles).length <= LONGEST_OPTION) pinned.push("target_col");
  if (changed.includes("tag_cols")) pinned.push("id_col");
  const names = all ? COLUMN_OPTIONS : [...changed, ...pinned];
  const options = Object.fromEntries(names.map((name) => [name, under(name, roles) || "none"]));
  if (options.id_col === "none" && under("tag_cols", roles)) options.id_col = ""; // the tags name them
  if (options.target_col === "none") options.target_col = "";
  return options;
}

/** The columns that group a file's series, and are not its tags yet. */
export const untagged = ({ groupings, preview }) =>
  groupings.filter((name) => !preview.columns.some((c) => c.heading === name && c.role === "tag"));

/** The options that make tags of these columns too, and leave the series their names. */
export function tagging(preview, headings) {
  const found = rolesOf(preview);
  const tagged = (role) => (["id", "both"].includes(role) ? "both" : "tag");
  const roles = found.map((role, i) =>
    headings.includes(preview.columns[i].heading) ? tagged(role) : role,
  );
  return optionsFor(preview, found, roles);
}

/** The options with a remedy's changes. A column that it gives a role to gives up any other. */
export function remedied(options, changes) {
  if (changes.sheet || changes.table || changes.encoding) {
    const general = Object.entries(options).filter(([name]) => !COLUMN_OPTIONS.includes(name));
    return { ...Object.fromEntries(general), ...changes };
  }
  const sole = COLUMN_OPTIONS.filter((name) => name !== "tag_cols");
  const taken = sole.flatMap((name) => changes[name]?.split(",") ?? []);
  const rest = (text) => text.split(",").filter((each) => each === "none" || !taken.includes(each));
  const freed = sole
    .filter((name) => options[name])
    .map((name) => [name, rest(options[name]).join()]);
  return { ...options, ...Object.fromEntries(freed), ...changes };
}

/** Such as "Time: month · To forecast: sales". */
export function summary(preview) {
  const headings = Map.groupBy(preview.columns, (_, i) => rolesOf(preview)[i]);
  const part = ([role, columns]) => {
    const names = columns.slice(0, 3).map(({ heading }) => heading);
    const more = columns.length > 3 ? ` and ${number(columns.length - 3)} more` : "";
    return `${ROLES[role].label}: ${names.join(", ")}${more}`;
  };
  return [...headings].map(part).join(" · ");
}

/**
 * `changes()` gives the options for the roles as they stand. A route other than /v1/tables says
 * which options it `takes`, and may find other roles than the preview's, so a change pins them all.
 */
export function roleTable(preview, takes) {
  const { columns, rows, row_count, across } = preview;
  const offered = Object.keys(ROLES).filter((role) => !takes || ROLES[role].options.every(takes));
  const other = offered.includes("regressor") ? "regressor" : "unused";
  const found = rolesOf(preview).map((role) => (offered.includes(role) ? role : other));
  // With one row for each series, a table alone cannot tell that its first spare column names them.
  const spare = columns.findIndex(({ role }) => role === "unused");
  if (takes && spare >= 0 && !found.includes("id")) found[spare] = "id";
  const roles = [...found];
  const labelOf = (role) =>
    role === "unused" && other === "unused" ? "By its heading" : ROLES[role].label;

  function choice({ heading }, i) {
    if (across && found[i] === "target") return "A period";
    const untagged = found[i] === "unused" || found[i] === "tag" ? "unused" : "id";
    const choices = across ? [untagged, untagged === "id" ? "both" : "tag"] : offered;
    const pairs = choices.map((role) => [role, labelOf(role)]);
    const input = select(pairs, found[i], () => (roles[i] = input.value));
    input.ariaLabel = `Role of ${heading}`;
    return input;
  }

  const most = across ? found.indexOf("target") + SHOWN_PERIODS : SHOWN_COLUMNS;
  const shown = columns.slice(0, most);
  const cut = (text) => (text.length > LONGEST_CELL ? `${text.slice(0, LONGEST_CELL)}…` : text);
  const first = rows.slice(0, SHOWN_ROWS).map((row) => row.slice(0, most).map(cut));
  const cells = shown.map((column, i) => box("role", choice(column, i)));
  const node = box(
    "stack roles",
    table(
      shown.map(({ heading }, i) => [el("strong", {}, cut(heading)), cells[i]]),
      first,
    ),
    muted(
      `The table has ${count(row_count, "row")} and ${count(columns.length, "column")}.`,
      offered.includes("tag") && " A tag, such as a region, groups series in Totals.",
      offered.includes("regressor") && " A regressor, such as a price, helps to explain them.",
    ),
  );
  const changes = () => {
    const options = Object.entries(optionsFor(preview, found, roles, Boolean(takes)));
    return Object.fromEntries(options.filter(([name]) => !takes || takes(name)));
  };
  return { node, changes };
}
