// What a fit says of a series' parts, and of its own errors.

import { chart } from "../chart.js";
import { box, disclosure, el, empty, facts, muted } from "../dom.js";
import { count, percent, pValue, step, words } from "../format.js";
import { axisOf, band, dots, fan, line, tint, trace } from "../layers.js";
import { warnings } from "../notices.js";
import { table } from "../table.js";
import { correlogram } from "./correlation.js";

export function components(result) {
  const x = axisOf(result);
  const part = ([name, { smoothed }]) =>
    chart(words(name), fan("Estimate", x, smoothed), { size: "short" });
  return [
    el("h2", {}, "What the history is made of"),
    muted("Each part as it looks in hindsight, given the whole series."),
    chart("Series", [line("Value", x, result.y)], { size: "short" }),
    Object.entries(result.components).map(part),
    warnings(result),
  ];
}

function verdict({ ljung_box }) {
  if (!ljung_box) return "There are too few errors to test for a pattern.";
  return ljung_box.p_value < 0.05
    ? "The errors follow a pattern, so the model has missed something."
    : "The errors show no pattern, as they should.";
}

export function residuals(result) {
  const { standardised, acf, ljung_box, coverage } = result.residuals;
  const seen = standardised.filter((z) => z !== null);
  if (!seen.length) return empty("There are no one-step errors to check yet.");
  const [x, alerts] = [axisOf(result), result.alerts ?? []];
  const z = Array.from({ length: 81 }, (_, i) => i / 10 - 4);
  const histogram = {
    type: "histogram",
    name: "Errors",
    x: seen,
    histnorm: "probability density",
    xbins: { size: 0.4 },
    marker: { color: tint("accent", 0.55) },
  };
  return [
    facts([
      ...Object.entries(coverage).map(([level, share]) => [
        `Inside the ${level}% interval`,
        percent(share),
      ]),
      ljung_box && [`Ljung-Box, ${count(ljung_box.lags, "lag")}`, pValue(ljung_box.p_value)],
    ]),
    muted(verdict(result.residuals)),
    chart("One-step errors, standardised", [
      band(
        "95% expected here",
        [x[0], x.at(-1)],
        { lo: [-1.96, -1.96], hi: [1.96, 1.96] },
        { tone: "muted", opacity: 0.1 },
      ),
      dots("Error", x, standardised, { opacity: 0.8 }),
    ]),
    box(
      "columns",
      acf.length > 0 &&
        correlogram("Autocorrelation of errors", acf, 1.96 / Math.sqrt(seen.length)),
      chart(
        "Errors beside the normal curve",
        [
          trace(histogram),
          line(
            "Normal",
            z,
            z.map((v) => Math.exp((-v * v) / 2) / Math.sqrt(2 * Math.PI)),
          ),
        ],
        { bargap: 0.06, x: { title: "Standard deviations" } },
      ),
    ),
    warnings(result),
    alerts.length > 0 &&
      disclosure(
        `Show ${alerts.length > 200 ? "the latest 200 alerts" : count(alerts.length, "alert")}`,
        table(
          ["When", "What happened"],
          alerts.slice(-200).map((alert) => [step(alert), alert.message]),
        ),
      ),
  ];
}
