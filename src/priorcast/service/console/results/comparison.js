// The forecasts of one series under two scenarios.

import { chart } from "../chart.js";
import { asCsv } from "../csv.js";
import { box, disclosure, facts, muted } from "../dom.js";
import { count, number, signed, step, stepsOf } from "../format.js";
import { axisOf, band, line } from "../layers.js";
import { warnings } from "../notices.js";
import { saveButton } from "../panel.js";
import { LISTED_STEPS, table } from "../table.js";
import { records } from "./forecast.js";

function scenario(name, ahead, tone, dash) {
  const [x, shape] = [axisOf(ahead), ahead.counts ? "hvh" : "linear"];
  return [
    band(`${name}, 80%`, x, ahead.intervals[80], { tone, shape }),
    line(`Scenario ${name}`, x, ahead.yhat, { tone, width: 2, dash, shape }),
  ];
}

function total({ yhat, intervals }) {
  const { lo, hi } = intervals[80];
  return [number(yhat), muted(`80%: ${number(lo)} to ${number(hi)}`)];
}

export function comparison(first, second, history) {
  const [A, B] = [first.forecast, second.forecast];
  const recent = -Math.max(40, 3 * A.t.length);
  const gain = B.total.yhat - A.total.yhat;
  const share = A.total.yhat > 0 && muted(`${signed((100 * gain) / A.total.yhat, 1)}%`);
  const rows = stepsOf(A)
    .slice(0, LISTED_STEPS)
    .map((each, i) => [step(each), A.yhat[i], B.yhat[i], B.yhat[i] - A.yhat[i]]);
  const both = () => asCsv([...records(A, { scenario: "A" }), ...records(B, { scenario: "B" })]);
  const byMessage = new Map([...first.warnings, ...second.warnings].map((w) => [w.message, w]));
  return [
    facts([
      [`A, total of ${count(A.t.length, "step")}`, total(A.total)],
      [`B, total of ${count(A.t.length, "step")}`, total(B.total)],
      ["B minus A", [signed(gain), share]],
    ]),
    chart(
      "Two scenarios",
      [
        line("History", axisOf(history).slice(recent), history.y.slice(recent), {
          shape: A.counts ? "hvh" : "linear",
        }),
        scenario("A", A, "accent"),
        scenario("B", B, "warm", "dot"),
      ],
      { size: "tall" },
    ),
    first.chosen?.summary && muted(first.chosen.summary),
    warnings({ warnings: [...byMessage.values()] }),
    box("controls", saveButton("scenarios.csv", both, "forecast.csv")),
    disclosure(
      "Show as a table",
      table(["Step", "A", "B", "B minus A"], rows),
      A.t.length > rows.length &&
        muted(`These are the first ${LISTED_STEPS} steps. The file has all.`),
    ),
  ];
}
