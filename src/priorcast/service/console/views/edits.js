// Mending a stored series in place.

import { get, patch, remove, seriesPath, withQuery } from "../api.js";
import { box, download, el, field, muted, note, numberInput, select } from "../dom.js";
import { count, stamp } from "../format.js";
import { action } from "../panel.js";
import { linkTo } from "../workspace.js";

const part = (title, about, form) => box("stack edit", el("h3", {}, title), muted(about), form);
const plain = (text) => el("button", {}, text);
const steps = ({ n, first_t }) => n - first_t + 1;

function labels(signal, latest, refresh) {
  const first = latest();
  const id = el("input", { value: first.id, required: true, maxlength: 200, size: 16 });
  const tags = el("textarea", { rows: 2, cols: 22 }, first.tags.join("\n"));
  const keep = numberInput({ value: first.keep_steps, min: 2, step: 1, placeholder: "all" });
  const read = () => ({
    id: id.value,
    tags: tags.value.split("\n").filter((tag) => tag.trim()),
    keep_steps: keep.value ? +keep.value : null,
  });
  let saved = read();
  const controls = [
    field("Id", id),
    field("Tags, one a line", tags),
    field("Steps to keep", keep),
    plain("Save"),
  ];
  return action(signal, controls, async (call) => {
    // Only what was edited is sent, so that nobody else's change is undone.
    const edited = ([name, value]) => JSON.stringify(value) !== JSON.stringify(saved[name]);
    const body = Object.fromEntries(Object.entries(read()).filter(edited));
    const lost = body.keep_steps ? steps(latest()) - body.keep_steps : 0;
    if (lost > 0 && !confirm(`Delete the oldest ${count(lost, "step")} for good?`)) return null;
    await call(patch(seriesPath(first.id), body));
    saved = read();
    if (body.id) location.hash = linkTo("series", body.id);
    else refresh();
    return note("Saved.");
  });
}

function cutting(signal, latest, refresh) {
  const side = select([
    ["after", "Everything after"],
    ["before", "Everything before"],
  ]);
  const at = el("input", { size: 11, placeholder: "date or step", required: true });
  return action(signal, [field("Cut", side), field("At", at), plain("Cut")], async (call) => {
    const [{ id, version }, when] = [latest(), at.value.trim()];
    const fate = side.value === "after" ? "They stay among the corrections." : "This is for good.";
    if (!confirm(`Cut off the steps ${side.value} ${when}? ${fate}`)) return null;
    const path = withQuery(`${seriesPath(id)}/observations`, { [side.value]: when });
    const left = await call({ ...remove(path), version });
    at.value = "";
    refresh();
    const span = left.first_ds ? `, from ${stamp(left.first_ds)} to ${stamp(left.last_ds)}` : "";
    return note(`The series now has ${count(steps(left), "step")}${span}.`);
  });
}

/** A pasted column, in which an empty line is a value that is not known. */
function column(text) {
  const lines = text.replace(/\n$/, "").split("\n");
  const odd = lines.findIndex((line) => !Number.isFinite(+line));
  if (odd >= 0) throw new Error(`Line ${odd + 1} is "${lines[odd]}". Write a number, such as 12.5.`);
  return lines.map((line) => (line.trim() ? +line : null));
}

function regressors(signal, latest, refresh) {
  const name = el("input", { size: 12, required: true, maxlength: 200 });
  const values = el("textarea", { rows: 2, cols: 14, required: true });
  const valuesField = field("Its values, one a line", values);
  const choices = [
    ["set", "Add or replace"],
    ["drop", "Drop"],
  ];
  const how = select(choices, "set", () => {
    valuesField.hidden = values.disabled = how.value === "drop";
  });
  const controls = [field("Action", how), field("Regressor", name), valuesField, plain("Apply")];
  return action(signal, controls, async (call) => {
    const { id, version } = latest();
    if (values.disabled && !confirm(`Delete the history of ${name.value} for good?`)) return null;
    const x = { [name.value]: values.disabled ? null : column(values.value) };
    const { regressors: now } = await call({ ...patch(seriesPath(id), { x }), version });
    name.value = values.value = "";
    refresh();
    return note(now.length ? `The regressors are now ${now.join(", ")}.` : "It has no regressors.");
  });
}

function whole(signal, latest) {
  const path = seriesPath(latest().id);
  const exporting = action(signal, plain("Save export.json"), async (call) => {
    download("export.json", JSON.stringify(await call(get(`${path}/export`))), "application/json");
  });
  const deleting = action(signal, plain("Delete series"), async (call) => {
    if (!confirm(`Delete ${latest().id} and all that it holds?`)) return;
    await call(remove(path));
    location.hash = "#/series";
  });
  return box("controls top-aligned", exporting, deleting);
}

/** `latest` gives the series' description as the page last showed it. */
export const edits = (signal, latest, refresh) => [
  part(
    "Id, tags and length",
    "A tag such as region=north puts the series in a group.",
    labels(signal, latest, refresh),
  ),
  part(
    "Cut the end or the start",
    "Cut the end to undo a mistyped date. The step that you name stays.",
    cutting(signal, latest, refresh),
  ),
  part(
    "Regressors",
    "Paste a column with a value for each step, oldest first.",
    regressors(signal, latest, refresh),
  ),
  part("The whole series", "An export can be stored again as it is.", whole(signal, latest)),
];
