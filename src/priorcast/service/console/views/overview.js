// The explore view's tab for all of a file's series at once.

import { post } from "../api.js";
import { asCsv } from "../csv.js";
import { box, disclosure, el, muted, note } from "../dom.js";
import { count, number, step, stepsOf } from "../format.js";
import { explained } from "../notices.js";
import { saveButton } from "../panel.js";
import { records } from "../results/forecast.js";
import { scenariosDiffer, unplanned } from "../scenarios.js";
import { sortable } from "../table.js";
import { revisit, workspace } from "../workspace.js";
import { leftOut } from "./planning.js";
import { TIMING } from "./reading/settings.js";
import { forecastOptions, takesRegressors, withFuture, withRelatives } from "./requests.js";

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
const startOf = ({ forecast }) => forecast && step(stepsOf(forecast)[0]);

function change(from, to) {
  return from > 0 && to != null ? Math.round((1000 * (to - from)) / from) / 10 || 0 : null;
}

function notesOf({ series, A, B }, { model, h }) {
  const unused = takesRegressors(model) ? unplanned(series, h) : [];
  const notices = [A, B].flatMap((result) => result.error ?? result.warnings);
  const distinct = new Map(notices.map((each) => [each.detail ?? each.message, each]));
  const left = unused.length ? [{ message: `Left out: ${unused.join(", ")}.` }] : [];
  return [...distinct.values(), ...left];
}

/** One note for each kind of error or warning, with its remedies, which apply to the whole file. */
function summaries(rows) {
  const all = rows.flatMap(({ series, notes }) => notes.map((notice) => ({ series, notice })));
  const kinds = Map.groupBy(all, ({ notice }) => notice.code);
  kinds.delete(undefined);
  const failedFirst = [...kinds.values()].sort((a, b) => !a[0].notice.detail - !b[0].notice.detail);
  return failedFirst.map((alike) => {
    const [{ series, notice }, n] = [alike[0], new Set(alike.map((each) => each.series)).size];
    const lead = notice.detail
      ? `${number(n)} series could not be forecast. `
      : `Notes has warnings for ${number(n)} series, such as `;
    return note(lead, `${series.id}: `, explained(notice));
  });
}

function columnsOf(rows, h, compared) {
  const link = ({ series, index }) => {
    const onclick = () => revisit({ index, tab: compared ? "Scenarios" : "Forecast" });
    return el("button", { type: "button", class: "link", onclick }, series.id);
  };
  const bound = (end) => (row) => row.A.forecast?.total.intervals[80][end];
  const notes = ({ A, B, notes }) => {
    const title = A.error || B.error ? "Failed" : count(notes.length, "note");
    const lines = notes.map((notice) => el("p", {}, explained(notice)));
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
function csvOf(rows, compared) {
  const all = rows.flatMap((row) =>
    (compared ? ["A", "B"] : ["A"]).flatMap((scenario) => {
      const { forecast, error } = row[scenario];
      const labels = { unique_id: row.series.id, ...(compared && { scenario }) };
      return error ? { ...labels, error: error.detail } : records(forecast, labels);
    }),
  );
  const ordered = [...all.filter(({ error }) => !error), ...all.filter(({ error }) => error)];
  return asCsv(ordered);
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
    return [
      leftOut(all, context),
      summaries(rows),
      box(
        "heading",
        muted(
          `Totals are over the next ${count(h, "step")}. Choose a heading to sort, or a series to see it.`,
          compared && " The columns after B minus A are of scenario A.",
        ),
        saveButton("forecasts.csv", () => csvOf(rows, compared)),
      ),
      sortable(columnsOf(rows, h, compared), rows, workspace.order),
    ];
  },
});
