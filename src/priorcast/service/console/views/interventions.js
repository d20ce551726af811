// Telling a stored series what its data cannot.

import { get, post, remove } from "../api.js";
import { el, field, muted, note, numberInput, select, submit } from "../dom.js";
import { number, step, stepIn, words } from "../format.js";
import { action } from "../panel.js";
import { table } from "../table.js";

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

export async function interventionTable(call, signal, path, refresh) {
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
      await send(remove(`${path}/interventions/${each.id}`));
      await refresh();
    }),
  ]);
  return table(["When", "Kind", "Size", "Note", ""], rows);
}

export function interventionForm(signal, path, refresh) {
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
    await call(
      post(`${path}/interventions`, {
        type: type.value,
        [typeof stepIn(from) === "number" ? "t" : "ds"]: stepIn(from),
        ...(!until.disabled && until.value && { until: stepIn(until) }),
        ...(!amount.disabled && { [unit.value]: +amount.value }),
        ...(text.value && { note: text.value }),
      }),
    );
    from.form.reset();
    adapt();
    refresh();
    return note("Added. The forecast now allows for it.");
  });
}
