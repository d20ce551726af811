// Adding a value or an event to a stored series.

import { post, seriesPath } from "../api.js";
import { categoryLabel, regressorsIn } from "../categories.js";
import {
  checkbox,
  el,
  field,
  note,
  numberInput,
  openChoice,
  select,
  submit,
  ticked,
} from "../dom.js";
import { number, step, words } from "../format.js";
import { warnings } from "../notices.js";
import { action } from "../panel.js";

function regressorInput([name, columns]) {
  if (columns) {
    const choices = [...columns.keys()].map((category) => [category, categoryLabel(category)]);
    const [usual] = [...columns].find(([, column]) => column.endsWith(" (usual)"));
    return { name, ...openChoice(name, choices, usual, "a new category") };
  }
  const input = numberInput({ required: true });
  return { name, node: field(name, input), value: () => +input.value };
}

/** `shown` is the series' page, as `seriesView` describes it. */
export function valueForm(signal, shown) {
  const y = numberInput({ required: true });
  const ds = el("input", { size: 12, placeholder: "the next step" });
  const xs = [...regressorsIn(shown.detail.regressors)].map(regressorInput);
  const merges = [
    ["replace", "The step's value"],
    ["add", "An event to add"],
  ];
  const merge = select(merges, "replace", () => (ds.required = merge.value === "add"));
  const soldOut = checkbox();
  const controls = [
    field("Value", y),
    xs.map(({ node }) => node),
    field(shown.detail.first_ds || !shown.detail.n ? "Date" : "Step", ds),
    field("It is", merge),
    ticked(soldOut, "Sold out"),
    submit("Add value"),
  ];
  return action(signal, controls, async (call) => {
    const [{ id, first_ds, version }, when] = [shown.detail, ds.value.trim()];
    const body = {
      y: +y.value,
      ...(soldOut.checked && { censored: true }),
      ...(merge.value === "add" && { merge: "add" }),
      ...(when && (/^\d+$/.test(when) && !first_ds ? { t: +when } : { ds: when })),
      ...(xs.length && { x: Object.fromEntries(xs.map(({ name, value }) => [name, value()])) }),
    };
    // "The next step" is the one that the page shows as next, so it depends on the version.
    const request = post(`${seriesPath(id)}/observations`, body);
    const answer = await shown.change(call, request, when ? null : version);
    const [outcome] = answer.results;
    y.value = ds.value = "";
    soldOut.checked = false;
    const value = `${body.censored ? "at least " : ""}${number(outcome.y)}`;
    const expected = outcome.yhat === null ? "" : ` The forecast was ${number(outcome.yhat)}.`;
    return [
      note(`${words(outcome.status)}: ${value} at ${step(outcome)}.${expected}`),
      warnings(answer),
    ];
  });
}
