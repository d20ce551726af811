// Telling a stored series what its data cannot.

import { get, post, remove, seriesPath } from "../api.js";
import { el, field, muted, note, numberInput, select, submit } from "../dom.js";
import { count, number, stamp, step, stepIn, words } from "../format.js";
import { action } from "../panel.js";
import { table } from "../table.js";

const YEAR = /^(19|20|21)\d\d$/;
const TYPES = [
  ["level_shift", "Lasting shift"],
  ["effect", "Passing effect"],
  ["ignore", "Ignore values"],
  ["relearn", "Learn afresh"],
];

function size({ amount, percent }) {
  const value = amount ?? percent;
  return value == null ? "" : `${value > 0 ? "+" : ""}${number(value)}${amount == null ? "%" : ""}`;
}

/** The step or the date in an input. Where a series has dates, 2027 is a year and not a step. */
function momentIn(input, { last_ds, freq }) {
  const when = stepIn(input);
  if (!last_ds || typeof when !== "number" || !YEAR.test(when)) return when;
  if (/^\d*(B?Y|FY)/.test(freq)) return when + last_ds.slice(4);
  throw new Error(
    `This series has several steps in ${when}. Give a date, such as ${when}${stamp(last_ds.slice(4))}.`,
  );
}

export async function interventionTable(call, signal, shown) {
  const path = seriesPath(shown.detail.id);
  const { interventions } = await call(get(`${path}/interventions`));
  if (!interventions.length) {
    return muted("None yet. Add what the data cannot know: a price change, a campaign, a closure.");
  }
  const rows = interventions.map((each) => [
    step(each) + (each.until ? ` to ${each.until}` : ""),
    new Map(TYPES).get(each.type) ?? words(each.type),
    size(each),
    each.note,
    action(signal, el("button", {}, "Remove"), async (send) => {
      await shown.change(send, remove(`${path}/interventions/${each.id}`));
    }),
  ]);
  return table(["When", "Kind", "Size", "Note", ""], rows);
}

export function interventionForm(signal, shown) {
  const moment = (more) => el("input", { size: 11, placeholder: "date or step", ...more });
  const [from, until] = [moment({ required: true }), moment()];
  const [amount, text] = [numberInput({ required: true }), el("input", { size: 16 })];
  const unit = select([
    ["percent", "percent"],
    ["amount", "units"],
  ]);
  const type = select(TYPES, "level_shift", adapt);
  const controls = [
    field("Kind", type),
    field("From", from),
    field("Until", until),
    field("Change", amount),
    field("In", unit),
    field("Note", text),
    submit("Add intervention"),
  ];

  function adapt() {
    const offer = (input, types) =>
      (input.parentNode.hidden = input.disabled = !types.includes(type.value));
    offer(until, ["effect", "ignore"]);
    for (const input of [amount, unit]) offer(input, ["effect", "level_shift"]);
  }

  adapt();
  return action(signal, controls, async (call) => {
    const [{ detail }, first] = [shown, momentIn(from, shown.detail)];
    const request = post(`${seriesPath(detail.id)}/interventions`, {
      type: type.value,
      [typeof first === "number" ? "t" : "ds"]: first,
      ...(!until.disabled && until.value && { until: momentIn(until, detail) }),
      ...(!amount.disabled && { [unit.value]: +amount.value }),
      ...(text.value && { note: text.value }),
    });
    const added = await shown.change(call, request);
    from.form.reset();
    adapt();
    const ahead = added.t > detail.n ? `, which is ${count(added.t - detail.n, "step")} ahead` : "";
    return note(`Added, from ${step(added)}${ahead}. Forecasts that reach so far allow for it.`);
  });
}
