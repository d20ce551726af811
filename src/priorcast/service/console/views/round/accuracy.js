// How the saved forecasts did, and which series need attention.

import { get, post, send } from "../../api.js";
import { button, card, el, facts, field, muted } from "../../dom.js";
import { number, share, stepIn } from "../../format.js";
import { warnings } from "../../notices.js";
import { panel } from "../../panel.js";
import { linkTo, roundLink } from "../../place.js";
import { table } from "../../table.js";

const [WORST, SAMPLED] = [20, 1000];
const SIX_DAYS = 6 * 86_400_000;
const SHORTER_THAN_A_WEEK = /^([1-6]?[DB]|\d*(h|bh|min|s))$/;

/** Where the last week begins, or the last step if that is longer, going by most of the series. */
async function lastWeek(tag, signal) {
  const { series } = await send(get("v1/series", { tag, limit: SAMPLED }), signal);
  const starts = series.map(({ n, freq, last_ds }) => {
    if (!last_ds || !SHORTER_THAN_A_WEEK.test(freq)) return last_ds ?? String(n || "");
    return new Date(Date.parse(last_ds.slice(0, 10)) - SIX_DAYS).toISOString().slice(0, 10);
  });
  const alike = [...Map.groupBy(starts, (each) => each).values()];
  return alike.sort((a, b) => b.length - a.length)[0]?.[0] ?? "";
}

const bias = (value) => (value > 0.0005 ? "+" : "") + share(value);
const HEADINGS = ["Forecasts", "Error", "Without overrides", "Naive", "Bias"];
const FIGURES = { right: HEADINGS };
const scores = (each) => [
  each.n,
  ...[each.wape, each.baseline_wape, each.naive_wape].map(share),
  bias(each.bias),
];

function report(answer, tag) {
  const { overall, by_lag, results } = answer;
  if (!overall.n) return warnings(answer);
  const row = (one) => [
    el("a", { href: linkTo("series", one.id) }, one.id),
    one.mae * one.n,
    ...scores(one),
    el("a", { href: roundLink("Overrides", { tag, id: one.id }) }, "Override"),
  ];
  return [
    facts([
      ["Error", share(overall.wape)],
      ["Without overrides", share(overall.baseline_wape)],
      ["Naive forecast", share(overall.naive_wape)],
      ["Bias", bias(overall.bias)],
      ...Object.entries(overall.coverage).map(([level, held]) => [
        `Within ${level}% interval`,
        share(held),
      ]),
      ["Forecasts scored", number(overall.n)],
    ]),
    muted(
      "Error is the units missed over the units sold (WAPE). The naive forecast repeats the " +
        "last value. A positive bias means that forecasts were too high.",
    ),
    warnings(answer),
    el("h3", {}, "By how far ahead it was forecast"),
    table(
      ["Steps ahead", ...HEADINGS],
      by_lag.map((each) => [String(each.lag), ...scores(each)]),
      FIGURES,
    ),
    el("h3", {}, "The series that missed by the most units"),
    table(["Series", "Units missed", ...HEADINGS, ""], results.map(row), FIGURES),
  ];
}

export function accuracyStep(signal, place, remember) {
  const result = panel(signal);
  const from = el("input", { size: 12, placeholder: "the beginning" });

  /** `since` is a date or a step, "all", or absent for the last week. */
  function show(since) {
    remember({ from: since });
    result.load(async (call, mine) => {
      const first = since === "all" ? "" : since || (await lastWeek(place.tag, mine));
      from.value = first;
      const body = { limit: WORST, from: stepIn(from), tags: place.tag ? [place.tag] : undefined };
      return report(await call(post("v1/accuracy", body)), place.tag);
    });
  }

  const onsubmit = (event) => {
    event.preventDefault();
    show(from.value.trim() || "all");
  };
  const controls = [
    field("Sales from", from),
    el("button", {}, "Score"),
    button("Last week", () => show()),
    button("All weeks", () => show("all")),
  ];
  show(place.from);
  return card(
    "Accuracy of the saved runs",
    el("form", { class: "controls", onsubmit }, controls),
    result.node,
  );
}
