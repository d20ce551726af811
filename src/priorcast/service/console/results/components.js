// What each component adds to a forecast.

import { chart } from "../chart.js";
import { rowsAsCsv } from "../csv.js";
import { box, disclosure, el, muted } from "../dom.js";
import { step, words, stepsOf } from "../format.js";
import { axisOf, bars, line, plain } from "../layers.js";
import { saveButton } from "../panel.js";
import { LISTED_STEPS, table } from "../table.js";

const TONES = ["accent", "warm", "violet", "gold", "blue", "rose"];
const MOST_BARS = 100; // steps, beyond which lines are easier to read
const OUR_NAMES =
  /^(trend|seasonal(_[\d.]+)?|short_memory|closures|carried|interventions|reconciliation|dates|days_of_month|peaks|last_year|trading_days)$/;

const sum = (values) => values.reduce((total, value) => total + value, 0);

/** The largest first. A regressor or a holiday keeps its name as it was given. */
const partsOf = ({ components }) =>
  Object.entries(components)
    .map(([name, values]) => ({
      name,
      label: OUR_NAMES.test(name) ? words(name) : name,
      values,
      size: sum(values.map(Math.abs)),
    }))
    .sort((a, b) => b.size - a.size);

/** The trend would dwarf the rest, so the chart shows what they add to it. */
function additions(ahead, base, others) {
  const moving = others.filter(({ size }) => size > 0);
  if (!moving.length) return muted(`Nothing is added to ${base} at these steps.`);
  const [drawn, rest] = [moving.slice(0, TONES.length), moving.slice(TONES.length)];
  const x = axisOf(ahead);
  const layer = (label, y, tone) =>
    x.length > MOST_BARS ? line(label, x, y, { tone }) : bars(label, x, y, undefined, tone);
  const together = x.map((_, i) => sum(rest.map(({ values }) => values[i])));
  return chart(
    `What is added to ${base}`,
    [
      drawn.map(({ label, values }, i) => layer(label, values, TONES[i])),
      rest.length > 0 && layer("All others", together, "muted"),
    ],
    {
      barmode: "relative",
      size: "tall",
      y: { title: moving.length > 1 ? "" : plain(drawn[0].label) },
    },
  );
}

/** Amounts are rounded alike, to about four digits of the forecast, so that columns add up. */
function rounding(yhat) {
  const places = 3 - Math.floor(Math.log10(Math.max(...yhat.map(Math.abs)) || 1));
  return (value) => +value.toFixed(Math.min(Math.max(places, 0), 100)) || 0;
}

export function forecastComponents(ahead) {
  const all = partsOf(ahead);
  const trends = all.filter(({ name }) => name === "trend" || name === "carried");
  const bases = trends.length ? trends : all.slice(0, 1);
  const others = all.filter((part) => !bases.includes(part));
  const parts = [...bases, ...others];
  const rounded = rounding(ahead.yhat);
  const summary = (label, values) => [
    label,
    ...[values[0], sum(values) / values.length, Math.min(...values), Math.max(...values)].map(
      rounded,
    ),
  ];
  const amounts = (i) => [ahead.yhat[i], ...parts.map(({ values }) => values[i])];
  const csv = () => {
    const headings = [ahead.ds ? "ds" : "t", "yhat", ...parts.map(({ name }) => name)];
    const rows = ahead.t.map((t, i) => [ahead.ds?.[i] ?? t, ...amounts(i)]);
    return rowsAsCsv([headings, ...rows]);
  };
  const listed = stepsOf(ahead)
    .slice(0, LISTED_STEPS)
    .map((each, i) => [step(each), ...amounts(i).map(rounded)]);
  return [
    el("h2", {}, "What the forecast is made of"),
    muted("At each step the components add up to the forecast, in the data's units."),
    additions(ahead, trends.length ? "the trend" : bases[0].label, others),
    table(
      ["Component", "Next step", "Average", "Lowest", "Highest"],
      [
        ...parts.map(({ label, values }) => summary(label, values)),
        summary(el("strong", {}, "Forecast"), ahead.yhat),
      ],
    ),
    disclosure(
      "Show the components step by step",
      box(
        "stack",
        table(["Step", "Forecast", ...parts.map(({ label }) => label)], listed),
        ahead.t.length > LISTED_STEPS &&
          muted(`These are the first ${LISTED_STEPS} steps. The file has all.`),
      ),
    ),
    box("controls", saveButton("components.csv", csv)),
  ];
}
