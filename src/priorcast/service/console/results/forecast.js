import { chart } from "../chart.js";
import { asCsv } from "../csv.js";
import { box, disclosure, facts, muted, select } from "../dom.js";
import { number, step, stepsOf } from "../format.js";
import { axisOf, dots, fan, line } from "../layers.js";
import { warnings } from "../notices.js";
import { saveButton } from "../panel.js";
import { LISTED_STEPS, table } from "../table.js";
import { forecastComponents } from "./components.js";

const POINTS = [
  ["", "Usual"],
  ["median", "Median"],
  ["mean", "Mean"],
];

/** The choice of a request's `point`. Its value is empty where that is left to the service. */
export const pointChoice = (chosen = "", onchange) => select(POINTS, chosen, onchange);

export const alertDots = (alerts) =>
  alerts.length > 0 &&
  dots(
    "Alert",
    alerts.map(({ t, ds }) => axisOf({ t: [t], ds: ds && [ds] })[0]),
    alerts.map(({ y }) => y),
    { tone: "warm", size: 9 },
  );

function soldOutDots(x, y, censored) {
  const marked = (values) => values.filter((_, i) => censored?.[i] && y[i] !== null);
  return marked(x).length > 0 && dots("Sold out", marked(x), marked(y), { tone: "warm" });
}

/** The forecast, drawn on from the last value so that it does not float apart from the history. */
function joined(x, y, ahead) {
  if (y.at(-1) == null || ahead.counts) return fan("Forecast", axisOf(ahead), ahead);
  const from = (values) => [y.at(-1), ...values];
  const intervals = Object.entries(ahead.intervals).map(([level, { lo, hi }]) => [
    level,
    { lo: from(lo), hi: from(hi) },
  ]);
  return fan("Forecast", [x.at(-1), ...axisOf(ahead)], {
    yhat: from(ahead.yhat),
    period: ahead.period && ["", ...ahead.period],
    intervals: Object.fromEntries(intervals),
  });
}

/** A forecast as a record for each step, with the columns of the service's CSV after `labels`. */
export function records({ t, ds, period, yhat, baseline, intervals }, labels, time = "ds") {
  return t.map((_, i) => {
    const record = { ...labels, [time]: ds?.[i] ?? String(t[i]), yhat: yhat[i] };
    if (baseline) record.baseline = baseline[i];
    for (const [level, { lo, hi }] of Object.entries(intervals)) {
      Object.assign(record, { [`lo-${level}`]: lo[i], [`hi-${level}`]: hi[i] });
    }
    return period ? { ...record, period: period[i] } : record;
  });
}

const recordsOf = (ahead) => records(ahead, {}, ahead.ds ? "ds" : "t");

function listing(ahead) {
  const steps = recordsOf(ahead).map(({ period, ...rest }) => ({
    ...(period && { period }),
    ...rest,
  }));
  const [headings, rows] = [Object.keys(steps[0]), steps.map(Object.values)];
  return disclosure(
    "Show as a table",
    box(
      "stack",
      table(headings, rows.slice(0, LISTED_STEPS)),
      rows.length > LISTED_STEPS &&
        muted(`These are the first ${LISTED_STEPS} steps. The file has all.`),
    ),
  );
}

export function forecast(result, history = { y: [] }, alerts = []) {
  const ahead = result.forecast;
  const [x, last] = [axisOf(history), ahead.t.length - 1];
  const at = (i) => step(stepsOf(ahead)[i]);
  const { lo, hi } = ahead.intervals[80] ?? {};
  const range = (i) => lo && ["80% interval", `${number(lo[i])} to ${number(hi[i])}`];
  const mean = ahead.point === "mean" ? " (mean)" : "";
  const figures = (label, i) => [[`${label}, ${at(i)}${mean}`, number(ahead.yhat[i])], range(i)];
  const long = x.length > Math.max(500, 25 * ahead.t.length);
  const surprised = alerts.some(({ t }) => t === ahead.t[0] - 1);
  const recent = -Math.max(100, 6 * ahead.t.length);
  const shape = ahead.counts ? "hvh" : "linear";
  const layers = (from) => [
    x.length > 0 && line("History", x.slice(from), history.y.slice(from), { shape }),
    soldOutDots(x.slice(from), history.y.slice(from), history.censored?.slice(from)),
    surprised ? fan("Forecast", axisOf(ahead), ahead) : joined(x, history.y, ahead),
    ahead.baseline &&
      line("Baseline", axisOf(ahead), ahead.baseline, {
        tone: "violet",
        dash: "dot",
        width: 2,
        shape,
      }),
    alertDots(alerts.filter(({ t }) => !from || t >= ahead.t[0] + from).sort((a, b) => a.t - b.t)),
  ];
  return [
    box(
      "heading",
      facts([...figures("Next", 0), ...(last ? figures("Furthest", last) : [])]),
      saveButton("forecast.csv", () => asCsv(recordsOf(ahead))),
    ),
    chart("History and forecast", layers(long ? recent : 0), { size: "tall" }),
    long && chart("The whole history", layers(0)),
    ahead.baseline && muted("The forecast follows overrides. The baseline is the model's own."),
    result.chosen?.summary && muted(result.chosen.summary),
    warnings(result),
    listing(ahead),
    ahead.components && forecastComponents(ahead),
  ];
}
