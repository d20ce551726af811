import { chart } from "../chart.js";
import { box, muted, warnings } from "../dom.js";
import { count, percent } from "../format.js";
import { axisOf, fan, line } from "../layers.js";
import { table } from "../table.js";

const SCORES = {
  mae: "Mean absolute error",
  rmse: "Root mean squared error",
  mase: "MASE",
  crps: "CRPS",
};
const DRAWN_WINDOWS = 20;
const NAIVE = { tone: "warm", dash: "dot" };

function verdict({ model, seasonal_naive }) {
  if (!seasonal_naive.mae || model.mae === null) return "";
  const gain = 1 - model.mae / seasonal_naive.mae;
  return ` Errors were ${percent(Math.abs(gain))} ${gain > 0 ? "smaller" : "larger"} than those of repeating the last season.`;
}

export function backtest(result, history) {
  const { scores, by_step, windows } = result;
  const drawn = windows.slice(-DRAWN_WINDOWS);
  const [x, [start]] = [history ? axisOf(history) : [], axisOf(drawn[0])];
  const before = Math.max(50, drawn.length * by_step.length);
  const from = Math.max(0, x.findIndex((value) => value >= start) - before);
  const actual = history
    ? line("Actual", x.slice(from), history.y.slice(from))
    : drawn.map((window) => line("Actual", axisOf(window), window.y));
  const both = (read) => [read(scores.model), read(scores.seasonal_naive)];
  const rows = [
    ...Object.entries(SCORES).map(([name, label]) => [label, ...both((each) => each[name])]),
    ...Object.keys(scores.model.coverage).map((level) => [
      `Inside the ${level}% interval, %`,
      ...both(({ coverage }) => coverage[level] && Math.round(100 * coverage[level])),
    ]),
  ];
  const steps = by_step.map(({ step }) => step);
  return [
    muted(
      `${count(windows.length, "forecast")} of ${count(steps.length, "step")}, each made from only the data before it.${verdict(scores)}`,
    ),
    chart(
      "Past forecasts beside what happened",
      [drawn.map((window) => fan("Forecast", axisOf(window), window.forecast)), actual],
      { size: "tall" },
    ),
    box(
      "columns",
      table(["Score", "Model", "Seasonal naive"], rows),
      chart(
        "Mean absolute error",
        [
          line(
            "Model",
            steps,
            by_step.map(({ model }) => model.mae),
            { tone: "accent", width: 2 },
          ),
          line(
            "Seasonal naive",
            steps,
            by_step.map(({ seasonal_naive }) => seasonal_naive.mae),
            NAIVE,
          ),
        ],
        { x: { title: "Steps ahead" }, y: { rangemode: "tozero" } },
      ),
    ),
    warnings(result),
  ];
}
