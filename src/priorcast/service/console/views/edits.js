// Mending a stored series in place.

import { get, patch, remove, seriesPath, withQuery } from "../api.js";
import { regressorsIn } from "../categories.js";
import { box, download, el, field, muted, note, numberInput, select } from "../dom.js";
import { count, stamp, tidyTag } from "../format.js";
import { action } from "../panel.js";
import { linkTo } from "../place.js";

const part = (title, about, form) => box("stack edit", el("h3", {}, title), muted(about), form);
const plain = (text) => el("button", {}, text);
const steps = ({ n, first_t }) => n - first_t + 1;

const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
const labelsOf = ({ id, tags, keep_steps }) => ({ id, tags: tags.toSorted(), keep_steps });

/** Their tags, less those that this user has taken out of the `base` and with those put in. */
const merged = (base, mine, theirs) => [
  ...theirs.filter((tag) => mine.includes(tag) || !base.includes(tag)),
  ...mine.filter((tag) => !base.includes(tag) && !theirs.includes(tag)),
];

function labels(signal, shown) {
  const id = el("input", { required: true, maxlength: 200, size: 16 });
  const tags = el("textarea", { rows: 3, cols: 22 });
  const keep = numberInput({ min: 2, step: 1, placeholder: "all" });
  const typed = () => JSON.stringify([id.value, tags.value, keep.value]);
  let base, untouched; // what the boxes were filled from, and what they then held

  function begin(detail) {
    base = labelsOf(detail);
    [id.value, tags.value, keep.value] = [base.id, base.tags.join("\n"), base.keep_steps];
    untouched = typed();
  }

  const read = () => ({
    id: id.value === base.id ? base.id : id.value.trim(),
    tags: [...new Set(tags.value.split("\n").map(tidyTag).filter(Boolean))].sort(),
    keep_steps: keep.value ? +keep.value : null,
  });
  begin(shown.detail);
  shown.ondraw = () =>
    typed() === untouched && !same(base, labelsOf(shown.detail)) && begin(shown.detail);
  const controls = [
    field("Id", id),
    field("Tags, one a line", tags),
    field("Steps to keep", keep),
    plain("Save"),
  ];
  return action(signal, controls, async (call) => {
    // Only what was edited is sent, and on the latest version, which a feed may move at any time.
    const edited = Object.entries(read()).filter(([name, value]) => !same(value, base[name]));
    const body = Object.fromEntries(edited);
    await shown.refresh();
    const [now, { version }] = [labelsOf(shown.detail), shown.detail];
    if (body.tags && !same(now.tags, base.tags) && !same(now.tags, body.tags)) {
      tags.value = merged(base.tags, body.tags, now.tags).join("\n");
      base.tags = now.tags;
      throw new Error(
        "Someone else has changed the tags, so nothing was saved. " +
          "The box now has their changes and yours. Check it, and save again.",
      );
    }
    const lost = body.keep_steps ? steps(shown.detail) - body.keep_steps : 0;
    if (lost > 0 && !confirm(`Delete the oldest ${count(lost, "step")} for good?`)) return null;
    const request = patch(seriesPath(now.id), body);
    begin(await shown.change(call, request, version, { leaves: Boolean(body.id) }));
    if (body.id) location.replace(linkTo("series", body.id));
    return note("Saved.");
  });
}

function cutting(signal, shown) {
  const side = select([
    ["after", "Everything after"],
    ["before", "Everything before"],
  ]);
  const at = el("input", { size: 11, placeholder: "date or step", required: true });
  return action(signal, [field("Cut", side), field("At", at), plain("Cut")], async (call) => {
    const [{ id, version }, when] = [shown.detail, at.value.trim()];
    const fate = side.value === "after" ? "They stay among the corrections." : "This is for good.";
    if (!confirm(`Cut off the steps ${side.value} ${when}? ${fate}`)) return null;
    const path = withQuery(`${seriesPath(id)}/observations`, { [side.value]: when });
    const left = await shown.change(call, remove(path), version);
    at.value = "";
    const span = left.first_ds ? `, from ${stamp(left.first_ds)} to ${stamp(left.last_ds)}` : "";
    return note(`The series now has ${count(steps(left), "step")}${span}.`);
  });
}

/** A pasted column of numbers or of categories, in which an empty line is a value not known. */
function column(text) {
  const lines = text.replace(/\n$/, "").split("\n");
  const [odd, worded] = [(line) => !Number.isFinite(+line), (line) => /\p{L}/u.test(line)];
  const filled = lines.filter((line) => line.trim());
  const read = filled.every((line) => odd(line) && worded(line)) ? String : Number;
  const at = read === Number ? lines.findIndex(odd) : -1;
  if (at >= 0) throw new Error(`Line ${at + 1} is "${lines[at]}". Write a number, such as 12.5.`);
  return lines.map((line) => (line.trim() ? read(line) : null));
}

function regressors(signal, shown) {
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
    const { id, version } = shown.detail;
    if (values.disabled && !confirm(`Delete the history of ${name.value} for good?`)) return null;
    const x = { [name.value]: values.disabled ? null : column(values.value) };
    const changed = await shown.change(call, patch(seriesPath(id), { x }), version);
    const now = [...regressorsIn(changed.regressors).keys()];
    name.value = values.value = "";
    return note(now.length ? `The regressors are now ${now.join(", ")}.` : "It has no regressors.");
  });
}

function whole(signal, shown) {
  const { id } = shown.detail;
  const path = seriesPath(id);
  const exporting = action(signal, plain("Save its export"), async (call) => {
    download(`${id}.json`, JSON.stringify(await call(get(`${path}/export`))), "application/json");
  });
  const deleting = action(signal, plain("Delete series"), async (call) => {
    const { version } = shown.detail;
    if (!confirm(`Delete ${id} and all that it holds?`)) return;
    await shown.change(call, remove(path), version, { leaves: true });
    location.hash = "#/series";
  });
  return box("controls top-aligned", exporting, deleting);
}

/** `shown` is the series' page, as `seriesView` describes it. */
export const edits = (signal, shown) => [
  part(
    "Id, tags and length",
    "A tag such as region=north puts the series in a group.",
    labels(signal, shown),
  ),
  part(
    "Cut the end or the start",
    "Cut the end to undo a mistyped date. The step that you name stays.",
    cutting(signal, shown),
  ),
  part(
    "Regressors",
    "Paste a column with a value for each step, oldest first.",
    regressors(signal, shown),
  ),
  part(
    "The whole series",
    "Open an export in Explore to store it again as it is.",
    whole(signal, shown),
  ),
];
