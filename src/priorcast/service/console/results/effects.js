// What a fit says that each regressor and holiday does.

import { chart } from "../chart.js";
import { rowsAsCsv } from "../csv.js";
import { box, el, muted } from "../dom.js";
import { signed } from "../format.js";
import { colour, tint, trace } from "../layers.js";
import { saveButton } from "../panel.js";
import { table } from "../table.js";

const MEASURES = { percent: "Change, %", amount: "Change, amount", elasticity: "Elasticity" };

/** The interval's width decides how many digits are worth showing. */
function cell(estimate, level) {
  if (estimate?.yhat == null) return "–";
  const { lo, hi } = estimate.intervals[level] ?? {};
  const width = hi - lo || Math.abs(estimate.yhat) / 10 || 1;
  const places = Math.min(Math.max(1 - Math.floor(Math.log10(width)), 0), 12);
  const brief = (value) => signed(value, places);
  const range = lo != null && el("span", { class: "muted" }, ` (${brief(lo)} to ${brief(hi)})`);
  return [brief(estimate.yhat), range];
}

/** Bars with their intervals, in the first measure that every entry has. */
function profile(title, entries, x, axis, level) {
  const measure = ["elasticity", "percent", "amount"].find((each) =>
    entries.every((entry) => entry[each]?.yhat != null),
  );
  if (!measure) return null;
  const estimates = entries.map((entry) => entry[measure]);
  const reach = (end) =>
    estimates.map(({ yhat, intervals }) => Math.abs((intervals[level]?.[end] ?? yhat) - yhat));
  const bars = {
    type: "bar",
    name: MEASURES[measure],
    x,
    y: estimates.map(({ yhat }) => yhat),
    marker: { color: tint("accent", 0.8) },
    error_y: { array: reach("hi"), arrayminus: reach("lo"), color: colour("ink"), thickness: 1 },
  };
  return chart(title, [trace(bars)], { x: axis, y: { title: MEASURES[measure] } });
}

function profiles([name, { kind, by_lag, by_day_of_campaign: days = [] }], level) {
  const lags = by_lag.map(({ lag }) => lag);
  const after = {
    title: kind === "holiday" ? "Days after it" : "Steps later",
    dtick: Math.ceil((lags.at(-1) - lags[0] + 1) / 12),
    tick0: 0,
  };
  const places = days.map(({ day }) =>
    day > 0 ? `${day}` : day < -1 ? `${-day - 1} before last` : "last",
  );
  const within = { title: "Step of the campaign", type: "category" };
  return [
    lags.length > 1 && profile(`${name}, by lag`, by_lag, lags, after, level),
    days.length > 0 && profile(`${name}, within a campaign`, days, places, within, level),
  ];
}

function csvOf(entries, level) {
  const measures = Object.keys(MEASURES);
  const headings = measures.flatMap((each) => [each, `${each}-lo-${level}`, `${each}-hi-${level}`]);
  const figures = (entry) =>
    measures.flatMap((each) => {
      const { lo, hi } = entry[each]?.intervals[level] ?? {};
      return [entry[each]?.yhat, lo, hi];
    });
  const rows = entries.flatMap(([name, { kind, by_lag, by_day_of_campaign = [] }]) =>
    [...by_lag, ...by_day_of_campaign].map((each) => [
      ...[name, kind, each.lag, each.day],
      ...figures(each),
    ]),
  );
  return rowsAsCsv([["name", "kind", "lag", "day", ...headings], ...rows]);
}

/** Nothing, for a model with neither regressors nor holidays. */
export function effects(result) {
  const entries = Object.entries(result.effects ?? {});
  if (!entries.length) return null;
  const level = Math.max(0, ...Object.keys(entries[0][1].percent.intervals));
  const measures = Object.keys(MEASURES).filter((each) => entries.some(([, e]) => e[each]));
  const row = ([name, effect]) => [name, ...measures.map((each) => cell(effect[each], level))];
  const charts = entries.flatMap((entry) => profiles(entry, level)).filter(Boolean);
  return [
    el("h2", {}, "Effects of regressors and holidays"),
    muted(
      "The change in the same step for one more unit, for a flag that is on, or on the holiday itself.",
      measures.includes("elasticity") && " An elasticity is the change, in %, for 1% more.",
      level > 0 && ` In brackets are ${level}% intervals.`,
    ),
    table(["Name", ...measures.map((each) => MEASURES[each])], entries.map(row)),
    charts.length > 0 && box("columns", charts),
    box(
      "controls",
      saveButton("effects.csv", () => csvOf(entries, level)),
    ),
  ];
}
