// Sending a planner's files, and saying what became of their rows.

import { withQuery } from "../../api.js";
import { box, card, disclosure, el, field, muted, note, submit } from "../../dom.js";
import { count, number, step } from "../../format.js";
import { failures, remedies, warnings } from "../../notices.js";
import { action, panel } from "../../panel.js";
import { linkTo } from "../../place.js";
import { table } from "../../table.js";
import { HOW_TO_READ, previewOf } from "../reading/reader.js";
import { remedied, roleTable } from "../reading/roles.js";
import { settings } from "../reading/settings.js";

const LISTED_ALERTS = 100;
const READING = ["id_col", "series_id", "date_order", "decimal", "sheet", "table", "encoding"];
const RESEND = "Send the file again, read in this way? What it has already stored is not undone.";

/**
 * A form that posts a file to `path`, and shows what `render(answer, reading)` gives. `fields` are
 * further `[label, input]`, whose names are options, and `columns` further options for reading.
 */
export function fileForm(signal, form, render) {
  const { label, verb, path, fields = [], columns = [], stores = true } = form;
  const takes = (name) => [...READING, ...columns].includes(name);
  const file = el("input", { type: "file", required: true, onchange: () => choose({}) });
  const how = panel(signal);
  const details = disclosure(HOW_TO_READ, how.node);
  let [chosen, parts] = [{}, []]; // the options for this file alone, and the controls for more

  function choose(options) {
    [chosen, parts] = [options, []];
    if (!details.open) return;
    how.load(async (call, mine) => {
      const [sent] = file.files;
      if (!sent) return muted("Choose the file first.");
      const preview = await previewOf(call, sent, options);
      const made = [preview && roleTable(preview, takes), settings(options, takes)].filter(Boolean);
      if (!mine.aborted) parts = made;
      return made.map(({ node }) => node);
    });
  }

  const options = () => Object.assign({}, chosen, ...parts.map(({ changes }) => changes()));
  details.addEventListener("toggle", () => choose(options()));

  function readingOf(stored) {
    const apply = (changes) => {
      if (stored && !confirm(RESEND)) return;
      choose(remedied(options(), changes));
      file.form.requestSubmit();
    };
    return { options: options(), takes, apply, open: () => (details.open = true) };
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
    const given = Object.fromEntries(fields.map(([, { name, value }]) => [name, value]));
    const query = { ...options(), ...given };
    const answer = await call({ method: "POST", path: withQuery(path, query), file: sent });
    return render(answer, readingOf(stores && answer.results.some(({ error }) => !error)));
  }

  const controls = [
    field(label, file),
    fields.map(([text, input]) => field(text, input)),
    submit(verb),
    box("whole-row", details),
  ];
  return action(signal, controls, upload, (error) => remedies(error, readingOf(false)));
}

/** How many rows have each status, and why the bad ones failed. */
export function outcomes(answer, reading, numbered = false) {
  const counts = Map.groupBy(answer.results, ({ status }) => status);
  const each = [...counts].map(([status, rows]) => `${number(rows.length)} ${status}`);
  return [
    note(`${count(answer.results.length, "row")}: ${each.join(", ")}.`),
    failures(answer.results, { numbered, reading }),
    warnings(answer, reading),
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
        { ...sales, columns: ["time_col", "target_col", "x_cols", "tag_cols", "censored_col"] },
        (answer, reading) => [outcomes(answer, reading), surprises(answer)],
      ),
    ),
    card(
      "Plans",
      muted(
        "Prices, promotions and other regressors for the dates to come, such as unique_id, ds " +
          "and price. A series with regressors is forecast only as far as its plan goes.",
      ),
      fileForm(signal, { ...plans, columns: ["time_col", "x_cols"] }, outcomes),
    ),
  ];
}
