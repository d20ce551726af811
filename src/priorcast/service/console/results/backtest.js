import { chart } from "../chart.js";
import { box, muted, note } from "../dom.js";
import { count, percent } from "../format.js";
import { axisOf, fan, line } from "../layers.js";
import { warnings } from "../notices.js";
import { table } from "../table.js";

const SCORES = {
  mae: "Mean absolute error",
  rmse: "Root mean squared error",
  mase: "MASE",
  crps: "CRPS",
};
const DRAWN_WINDOWS = 20;
const FORECASTERS = [
  { key: "model", label: "Model", style: { tone: "accent", width: 2 } },
  { key: "seasonal_naive", label: "Seasonal naive", style: { tone: "warm", dash: "dot" } },
  { key: "naive", label: "Last value", style: { tone: "muted", dash: "dash" } },
];

/** The model against the better of the naive forecasts. An old job's result has only one. */
function verdict({ model, seasonal_naive, naive }) {
  const best = naive && naive.mae <= seasonal_naive.mae ? naive : seasonal_naive;
  if (best.mae === null || model.mae === null) return "";
  const rival = `repeating the last ${best === naive ? "value" : "season"}`;
  if (!best.mae) return ` There were no errors in ${rival}.`;
  const gain = 1 - model.mae / best.mae;
  const better = naive && naive.mae !== seasonal_naive.mae ? ", the better naive forecast" : "";
  return ` Errors were ${percent(Math.abs(gain))} ${gain > 0 ? "smaller" : "larger"} than those of ${rival}${better}.`;
}

export function backtest(result, history) {
  const { scores, by_step, windows, known_regressors: known } = result;
  const forecasters = FORECASTERS.filter(({ key }) => scores[key]);
  const drawn = windows.slice(-DRAWN_WINDOWS);
  const [x, [start]] = [history ? axisOf(history) : [], axisOf(drawn[0])];
  const before = Math.max(50, drawn.length * by_step.length);
  const from = Math.max(0, x.findIndex((value) => value >= start) - before);
  const actual = history
    ? line("Actual", x.slice(from), history.y.slice(from))
    : drawn.map((window) => line("Actual", axisOf(window), window.y));
  const all = (read) => forecasters.map(({ key }) => read(scores[key]));
  const rows = [
    ...Object.entries(SCORES).map(([name, label]) => [label, ...all((each) => each[name])]),
    ...Object.keys(scores.model.coverage).map((level) => [
      `Inside the ${level}% interval, %`,
      ...all(({ coverage }) => coverage[level] && Math.round(100 * coverage[level])),
    ]),
  ];
  const steps = by_step.map(({ step }) => step);
  return [
    muted(
      `${count(windows.length, "forecast")} of ${count(steps.length, "step")}`,
      known?.length === 0 && ", each made from only the data before it",
      `.${verdict(scores)}`,
    ),
    known?.length > 0 &&
      note(
        `Each forecast was given the true future of ${known.join(", ")}. `,
        "Real forecasts will do this well only if you know those values ahead.",
      ),
    warnings(result),
    chart(
      "Past forecasts beside what happened",
      [drawn.map((window) => fan("Forecast", axisOf(window), window.forecast)), actual],
      { size: "tall" },
    ),
    box(
      "columns",
      table(["Score", ...forecasters.map(({ label }) => label)], rows),
      chart(
        "Mean absolute error",
        forecasters.map(({ key, label, style }) =>
          line(
            label,
            steps,
            by_step.map((each) => each[key].mae),
            style,
          ),
        ),
        { x: { title: "Steps ahead" }, y: { rangemode: "tozero" } },
      ),
    ),
  ];
}
