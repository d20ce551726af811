// Sending a planner's files, and saying what became of their rows.

import { withQuery } from "../../api.js";
import { box, card, disclosure, el, field, muted, note, submit } from "../../dom.js";
import { count, number, step } from "../../format.js";
import { action } from "../../panel.js";
import { table } from "../../table.js";
import { failures, plainWarnings, reworded } from "../../wording.js";
import { linkTo } from "../../workspace.js";
import { suggestions } from "../upload.js";

const LISTED_ALERTS = 100;
const READING = ["id_col", "date_order", "decimal", "sheet", "encoding"];

/**
 * A form that posts a file to `path`, and shows what `render` makes of the answer. `fields` are
 * further `[label, input]`, whose names are options, and `reading` further options for reading.
 */
export function fileForm(signal, { label, verb, path, fields = [], reading = [] }, render) {
  const file = el("input", { type: "file", required: true, onchange: () => (chosen = {}) });
  const inputs = [...READING, ...reading].map((name) => el("input", { name, size: 10 }));
  let chosen = {}; // by the buttons that an error offers, for this file alone

  function options() {
    const filled = [...fields.map(([, input]) => input), ...inputs].filter(({ value }) => value);
    return { ...chosen, ...Object.fromEntries(filled.map(({ name, value }) => [name, value])) };
  }

  function resend(changed) {
    chosen = changed;
    for (const input of inputs) input.value &&= changed[input.name];
    file.form.requestSubmit();
  }

  async function upload(call) {
    const [sent] = file.files;
    await sent
      .slice(0, 1)
      .arrayBuffer()
      .catch(() => {
        file.value = "";
        throw new Error(`${sent.name} has changed since you chose it. Choose it again.`);
      });
    const request = { method: "POST", path: withQuery(path, options()), file: sent };
    return render(await reworded(call)(request));
  }

  const controls = [
    field(label, file),
    fields.map(([text, input]) => field(text, input)),
    submit(verb),
    box(
      "whole-row",
      disclosure(
        "Say how to read the file",
        box(
          "controls",
          inputs.map((each) => field(each.name, each)),
        ),
      ),
    ),
  ];
  return action(signal, controls, upload, (error) => suggestions(error, options(), resend));
}

/** How many rows have each status, and why the bad ones failed. */
export function outcomes(answer, more) {
  const counts = Map.groupBy(answer.results, ({ status }) => status);
  const each = [...counts].map(([status, rows]) => `${number(rows.length)} ${status}`);
  return [
    note(`${count(answer.results.length, "row")}: ${each.join(", ")}.`),
    failures(answer.results, more),
    plainWarnings(answer),
  ];
}

function surprises({ results }) {
  const raised = results.filter(({ alert }) => alert);
  const row = (one) => [
    el("a", { href: linkTo("series", one.id) }, one.id),
    step(one),
    one.alert.message,
  ];
  return (
    raised.length > 0 && [
      table(["Series", "When", "Alert"], raised.slice(0, LISTED_ALERTS).map(row)),
      raised.length > LISTED_ALERTS &&
        muted(`These are the first ${LISTED_ALERTS} alerts of ${number(raised.length)}.`),
    ]
  );
}

export function uploadStep(signal) {
  const sales = { label: "Sales file", verb: "Upload sales", path: "v1/observations" };
  const plans = { label: "Plan file", verb: "Upload plans", path: "v1/plans" };
  return [
    card(
      "Sales",
      muted(
        "A row for each series and date, such as unique_id, ds and y. " +
          "A row for an earlier date corrects it. Every row is taken, whatever its series' tags.",
      ),
      fileForm(
        signal,
        { ...sales, reading: ["time_col", "target_col", "x_cols", "censored_col"] },
        (answer) => [outcomes(answer), surprises(answer)],
      ),
    ),
    card(
      "Plans",
      muted(
        "Prices, promotions and other regressors for the dates to come, such as unique_id, ds " +
          "and price. A series with regressors is forecast only as far as its plan goes.",
      ),
      fileForm(signal, { ...plans, reading: ["time_col", "x_cols"] }, outcomes),
    ),
  ];
}
