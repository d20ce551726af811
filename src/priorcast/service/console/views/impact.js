// The explore view's tab for the impact of an event. The series' regressors are its controls.

import { post } from "../api.js";
import { chart } from "../chart.js";
import { el, facts, field, muted, numberInput, submit } from "../dom.js";
import { number, percent, pValue } from "../format.js";
import { axisOf, fan, line } from "../layers.js";
import { warnings } from "../notices.js";
import { table } from "../table.js";
import { workspace } from "../workspace.js";

const LISTED_CONTROLS = 20;

function estimate({ yhat, intervals }, unit = "") {
  const { lo, hi } = intervals[95];
  return yhat === null ? "–" : `${number(yhat)}${unit} (${number(lo)} to ${number(hi)})`;
}

function show(result, history) {
  const { steps, controls } = result;
  const x = axisOf(steps);
  const past = history ? axisOf(history) : [];
  const start = past.findIndex((value) => value >= x[0]);
  const from = Math.max(0, start - Math.max(100, 4 * x.length));
  const before = (values) => (start > 0 ? values.slice(from, start) : []);
  const rows = controls
    .slice(0, LISTED_CONTROLS)
    .map((each) => [each.name, each.coefficient, percent(each.share), percent(each.probability)]);
  return [
    el("p", {}, result.summary),
    facts([
      ["Average effect", estimate(result.average.effect)],
      ["Total effect", estimate(result.total.effect)],
      ["Change", estimate(result.percent, "%")],
      ["Chance", pValue(result.p_value)],
    ]),
    chart(
      "What happened, and what was expected",
      [
        fan("Expected", x, steps.expected),
        line("Actual", [...before(past), ...x], [...before(history?.y), ...steps.actual]),
      ],
      { size: "tall" },
    ),
    chart("Effect so far", [fan("Sum of effects", x, steps.cumulative)], { y: { zeroline: true } }),
    rows.length > 0 && table(["Control", "Coefficient", "Share", "Chance that it counts"], rows),
    warnings(result),
  ];
}

/** `history(call, data)` gives the values as the model sees them. */
export const impactTab =
  (history) =>
  ({ data: { x_future, ...data } }, reload) => {
    const when = (more) =>
      data.ds ? el("input", { type: "text", ...more }) : numberInput({ min: 1, step: 1, ...more });
    const last = data.ds?.at(-1) ?? data.y.length;
    const start = when({ value: workspace.start, required: true, placeholder: `Such as ${last}` });
    const until = when({ value: workspace.until, placeholder: "End" });
    const onsubmit = (event) => {
      event.preventDefault();
      Object.assign(workspace, { start: start.value.trim(), until: until.value.trim() });
      reload();
    };
    const fields = [field("Event starts", start), field("Count until", until), submit("Measure")];
    return {
      controls: el("form", { class: "controls", onsubmit }, fields),
      async render(call) {
        if (!workspace.start) {
          return muted(
            "Say when a campaign or another event began. What followed is compared with what the past, and any other columns, would lead one to expect.",
          );
        }
        const period = { start: workspace.start, until: workspace.until || undefined };
        const result = await call(post("v1/impact", { ...period, ...data }));
        return show(result, await history(call, data));
      },
    };
  };
