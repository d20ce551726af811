// Putting a person's own figure in place of a forecast, and taking it back.

import { get, post, remove } from "../api.js";
import { badge, el, field, muted, note, numberInput, select, submit } from "../dom.js";
import { number, signed, stamp, step, stepIn } from "../format.js";
import { warnings } from "../notices.js";
import { action } from "../panel.js";
import { linkTo } from "../place.js";
import { table } from "../table.js";
import { pager } from "./paging.js";

const [PAGE, NAMED] = [100, 3];

function span({ ds, t, until }) {
  const last = typeof until === "string" ? stamp(until) : until;
  return step({ ds, t }) + (until === (ds ?? t) ? "" : ` to ${last}`);
}

function scope({ ids, tags, series_count }) {
  if (tags) return [tags.map((tag) => badge(tag)), `${number(series_count)} series`];
  const link = (id, i) => [i > 0 && ", ", el("a", { href: linkTo("series", id) }, id)];
  return [ids.slice(0, NAMED).map(link), ids.length > NAMED && ` and ${ids.length - NAMED} more`];
}

function figure({ value, percent, tags }) {
  if (value === null) return `${signed(percent)}%`;
  return `${number(value)} a step${tags ? ", shared" : ""}`;
}

/** Show in a panel the overrides that `query` chooses. `refresh` is called when one is deleted. */
export function listOverrides(list, signal, query, refresh, trail = []) {
  const deleting = (each) =>
    action(signal, el("button", {}, "Delete"), async (call) => {
      const question = `Delete this override from all of its ${number(each.series_count)} series?`;
      if (each.series_count > 1 && !confirm(question)) return;
      await call(remove(`v1/overrides/${each.id}`));
      await refresh();
    });
  const row = (each) => [scope(each), span(each), figure(each), each.note, deleting(each)];
  const turn = (to) => listOverrides(list, signal, query, refresh, to);
  const render = async (call) => {
    const page = await call(get("v1/overrides", { ...query, limit: PAGE, cursor: trail.at(-1) }));
    return [
      page.overrides.length
        ? table(["For", "When", "Figure", "Reason", ""], page.overrides.map(row))
        : muted("None yet. An override changes the forecast, and the model never learns from it."),
      pager(trail, page.next_cursor, turn),
    ];
  };
  return list.load(render, { keep: true });
}

/** `whose()` gives the `ids` or the `tags`, from the controls `before` if there are any. */
export function overrideForm(signal, whose, refresh, before = []) {
  const first = el("input", { size: 11, placeholder: "date or step", required: true });
  const last = el("input", { size: 11, placeholder: "the same" });
  const [size, reason] = [numberInput({ required: true }), el("input", { size: 16 })];
  const kind = select([
    ["percent", "Change by percent"],
    ["value", "Set each step to"],
  ]);
  const controls = [
    before,
    field("First step", first),
    field("Last step", last),
    field("How", kind),
    field("Figure", size),
    field("Reason", reason),
    submit("Override"),
  ];
  const act = async (call) => {
    const body = {
      ...whose(),
      [typeof stepIn(first) === "number" ? "t" : "ds"]: stepIn(first),
      until: stepIn(last),
      [kind.value]: +size.value,
      note: reason.value || undefined,
    };
    const made = await call(post("v1/overrides", body));
    size.value = reason.value = "";
    refresh();
    const many = made.series_count > 1 ? ` in ${number(made.series_count)} series` : "";
    return [note(`Overridden${many}: ${span(made)}, ${figure(made)}.`), warnings(made)];
  };
  return action(signal, controls, act);
}
