// The explore view's tab for all of a file's series at once.

import { post } from "../api.js";
import { asCsv } from "../csv.js";
import { box, button, disclosure, download, el, muted, note } from "../dom.js";
import { count, number, step } from "../format.js";
import { records } from "../results/forecast.js";
import { scenariosDiffer, unplanned } from "../scenarios.js";
import { sortable } from "../table.js";
import { revisit, workspace } from "../workspace.js";
import { leftOut } from "./planning.js";
import { forecastOptions, takesRegressors, withFuture, withRelatives } from "./requests.js";
import { TIMING } from "./upload.js";

/** Each series' result, by series. One that fails has an `error` and spoils no other. */
async function forecasts(call, context, chosen, scenario) {
  if (!chosen.length) return new Map();
  const series = chosen.map((one) => ({
    id: one.id,
    tags: one.tags,
    ...withFuture(one, context, scenario),
  }));
  const body = { ...forecastOptions(context), total: true, series };
  const { results } = await call(post("v1/forecast/batch", body));
  return new Map(chosen.map((one, i) => [one, results[i]]));
}

/** The sum of the last h steps, or null unless the last h rows are known to be those steps. */
function recentTotal({ series, A }, h) {
  const y = series.y.slice(-h);
  const uneven =
    A.error ||
    TIMING.some((name) => name !== "timezone" && series[name]) ||
    A.warnings.some(({ code }) => code === "missing_steps") ||
    (series.ds && new Set(series.ds.slice(-h)).size < h);
  return uneven || y.length < h || y.includes(null) ? null : y.reduce((a, b) => a + b);
}

const totalOf = ({ forecast }) => forecast?.total.yhat;
const startOf = ({ forecast }) => forecast && step({ t: forecast.t[0], ds: forecast.ds?.[0] });

function change(from, to) {
  return from > 0 && to != null ? Math.round((1000 * (to - from)) / from) / 10 || 0 : null;
}

function notesOf({ series, A, B }, { model, h }) {
  const unused = takesRegressors(model) ? unplanned(series, h) : [];
  const messages = [A, B].flatMap(
    (result) => result.error?.detail ?? result.warnings.map(({ message }) => message),
  );
  return [...new Set(messages), ...(unused.length ? [`Left out: ${unused.join(", ")}.`] : [])];
}

function columnsOf(rows, h, compared) {
  const link = ({ series, index }) => {
    const onclick = () => revisit({ index, tab: compared ? "Scenarios" : "Forecast" });
    return el("button", { type: "button", class: "link", onclick }, series.id);
  };
  const bound = (end) => (row) => row.A.forecast?.total.intervals[80][end];
  const notes = ({ A, B, notes }) => {
    const title = A.error || B.error ? "Failed" : count(notes.length, "note");
    const lines = notes.map((text) => el("p", {}, text));
    return notes.length > 0 && disclosure(title, lines);
  };
  const gain = ({ A, B }) => (A.error || B.error ? null : totalOf(B) - totalOf(A));
  const staggered = new Set(rows.map(({ A }) => startOf(A)).filter(Boolean)).size > 1;
  return [
    { heading: "Series", value: ({ series }) => series.id, show: link },
    { heading: compared ? "Total A" : "Total", value: ({ A }) => totalOf(A) },
    compared && [
      { heading: "Total B", value: ({ B }) => totalOf(B) },
      { heading: "B minus A", value: gain },
    ],
    rows.some(({ recent }) => recent !== null) && [
      { heading: `Last ${count(h, "step")}`, value: ({ recent }) => recent },
      { heading: "Change, %", value: ({ A, recent }) => change(recent, totalOf(A)) },
    ],
    { heading: "80% low", value: bound("lo") },
    { heading: "80% high", value: bound("hi") },
    { heading: "Next step", value: ({ A }) => A.forecast?.yhat[0] },
    staggered && { heading: "Starts", value: ({ A }) => startOf(A) },
    { heading: "Notes", value: (row) => (row.A.error ? Infinity : row.notes.length), show: notes },
  ]
    .flat()
    .filter(Boolean);
}

/** The service's own columns, and `scenario` where there are two. Failures come last. */
function save(rows, compared) {
  const all = rows.flatMap((row) =>
    (compared ? ["A", "B"] : ["A"]).flatMap((scenario) => {
      const { forecast, error } = row[scenario];
      const labels = { unique_id: row.series.id, ...(compared && { scenario }) };
      return error ? { ...labels, error: error.detail } : records(forecast, labels);
    }),
  );
  const ordered = [...all.filter(({ error }) => !error), ...all.filter(({ error }) => error)];
  download("forecasts.csv", asCsv(ordered), "text/csv");
}

export const overviewTab = (context) => ({
  uses: ["model", "holidays", "h", "point"],
  async render(call) {
    const [all, { model, h }] = [workspace.series, context];
    const changed = takesRegressors(model) ? all.filter((one) => scenariosDiffer(one, h)) : [];
    const first = await forecasts(call, context, all, "A");
    const second = await forecasts(call, context, withRelatives(changed, model), "B");
    const rows = all.map((series, index) => {
      const A = first.get(series);
      const row = { series, index, A, B: second.get(series) ?? A };
      return { ...row, recent: recentTotal(row, h), notes: notesOf(row, context) };
    });
    const compared = changed.length > 0;
    const failed = rows.filter(({ A, B }) => A.error || B.error);
    const warned = rows.filter(({ A, B }) => A.warnings?.length || B.warnings?.length);
    const [{ series, A, B } = {}] = failed;
    return [
      leftOut(all, context),
      series &&
        note(
          `${number(failed.length)} series could not be forecast. `,
          `${series.id}: ${(A.error ?? B.error).detail}`,
        ),
      warned.length > 0 &&
        note(
          `Notes has warnings for ${number(warned.length)} series, such as `,
          `${warned[0].series.id}: ${warned[0].notes[0]}`,
        ),
      box(
        "heading",
        muted(
          `Totals are over the next ${count(h, "step")}. Choose a heading to sort, or a series to see it.`,
          compared && " The columns after B minus A are of scenario A.",
        ),
        button("Save forecasts.csv", () => save(rows, compared)),
      ),
      sortable(columnsOf(rows, h, compared), rows, workspace.order),
    ];
  },
});
