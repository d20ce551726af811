// The explore view's tab for filling in the future of regressors, and comparing two scenarios.

import { compute } from "../api.js";
import { categoryLabel } from "../categories.js";
import { box, button, el, field, fill, muted, note, numberInput, select } from "../dom.js";
import { count, number, step } from "../format.js";
import { panel } from "../panel.js";
import { comparison } from "../results/comparison.js";
import { forecast } from "../results/forecast.js";
import {
  choicesOf,
  copyPlan,
  fillBlanks,
  planOf,
  regressorsOf,
  scenariosDiffer,
  unplanned,
} from "../scenarios.js";
import { table } from "../table.js";
import { revisit, workspace } from "../workspace.js";
import { forecastOf, history, stepsAhead, takesRegressors } from "./requests.js";

const LISTED_STEPS = 1000;
const SCENARIOS = ["A", "B"];

/** Say which regressors the forecasts of these series do not use, and offer to fill them in. */
export function leftOut(series, { model, h }, { offer = true } = {}) {
  if (!takesRegressors(model)) {
    const any = series.some((one) => regressorsOf(one).length);
    return any && note("Only the automatic model uses regressors.");
  }
  const lacking = series.filter((one) => unplanned(one, h).length);
  if (!lacking.length) return null;
  const names = [...new Set(lacking.flatMap((one) => unplanned(one, h)))].join(", ");
  const of = series.length > 1 ? ` of ${number(lacking.length)} series` : "";
  const open = () => revisit({ tab: "Scenarios", index: workspace.series.indexOf(lacking[0]) });
  return note(
    `Left out${of}, for want of values over the next ${count(h, "step")}: ${names}. `,
    offer ? button("Fill in future values", open) : "Give scenario A a value at every step.",
  );
}

/** An input for one value, which is null while it is blank. */
function valueInput({ choices, value, blank, label }, onchange) {
  if (!choices) {
    const changed = ({ target }) => {
      target.reportValidity();
      onchange(target.value === "" ? null : +target.value);
    };
    return numberInput({ value, placeholder: blank, "aria-label": label, onchange: changed });
  }
  const options = choices.map((choice, i) => [i, categoryLabel(choice)]);
  const input = select([[-1, blank], ...options], choices.indexOf(value), () =>
    onchange(choices[input.value] ?? null),
  );
  input.ariaLabel = label;
  return input;
}

/** A table of one regressor's values, by step and scenario. */
function planTable(series, name, steps, onchange) {
  const [plan, choices] = [planOf(series, name), choicesOf(series, name)];
  const listed = steps.slice(0, LISTED_STEPS);
  const input = (scenario, when, value, set) => {
    const blank = scenario === "B" ? "As A" : "";
    return valueInput({ choices, value, blank, label: `${name}, ${scenario}, ${when}` }, set);
  };
  const cell = (scenario, i) =>
    input(scenario, step(steps[i]), plan[scenario][i], (value) => {
      plan[scenario][i] = value;
      onchange();
    });
  const slots = Object.fromEntries(
    SCENARIOS.map((scenario) => [scenario, listed.map((_, i) => box("", cell(scenario, i)))]),
  );
  const setAll = (scenario) =>
    input(scenario, "every step", null, (value) => {
      steps.forEach((_, i) => (plan[scenario][i] = value));
      slots[scenario].forEach((slot, i) => fill(slot, cell(scenario, i)));
      onchange();
    });
  return [
    table(
      ["Step", ...SCENARIOS.map((scenario) => `Scenario ${scenario}`)],
      [
        [el("strong", {}, "Every step"), ...SCENARIOS.map(setAll)],
        ...listed.map((each, i) => [step(each), slots.A[i], slots.B[i]]),
      ],
    ),
    steps.length > listed.length &&
      muted(`These are the first ${number(LISTED_STEPS)} steps. "Every step" sets the rest too.`),
  ];
}

function editor(series, steps, onchange) {
  const [h, names] = [steps.length, regressorsOf(series)];
  const others = workspace.series.filter((other) => other !== series);
  const [values, outcome] = [box("stack"), el("div", { class: "stack", role: "status" })];
  const draw = () => {
    fill(outcome);
    fill(values, planTable(series, regressor.value, steps, changed));
  };
  const changed = () => {
    fill(outcome);
    onchange();
  };
  const options = names.map((name) => [name, name]);
  const regressor = select(options, unplanned(series, h)[0], draw);

  function fillAll() {
    for (const one of workspace.series) fillBlanks(one, h);
    draw();
    onchange();
  }

  function copy(scenario) {
    const taken = copyPlan(series, others, regressor.value, scenario, h);
    const rest = others.length - taken;
    fill(
      outcome,
      note(
        `Copied ${regressor.value} in scenario ${scenario} to ${number(taken)} other series.`,
        rest > 0 && ` Not copied to ${number(rest)} whose data end at another time or lack it.`,
      ),
    );
  }

  draw();
  const copying = SCENARIOS.map((each) => button(`Copy ${each} to all series`, () => copy(each)));
  return box(
    "stack plan",
    box(
      "controls",
      field("Regressor", regressor),
      button(others.length ? "Fill blanks in all series" : "Fill blanks", fillAll),
    ),
    muted("Filling gives a flag or a category its most common value, and a quantity its latest."),
    values,
    others.length > 0 && box("controls", copying),
    outcome,
  );
}

async function outlook(call, context) {
  const { series, h } = context;
  const under = (scenario) => forecastOf(call, context, { total: true }, scenario);
  const [A, past] = [await under("A"), await history(call, series)];
  const unused = leftOut([series], context, { offer: false });
  if (scenariosDiffer(series, h)) return [unused, comparison(A, await under("B"), past)];
  return [unused ?? muted("Change a value in scenario B to compare the two."), forecast(A, past)];
}

export const scenariosTab = (context) => ({
  uses: ["model", "holidays", "h", "point"],
  async render(_, signal) {
    const { series, model, h } = context;
    if (!regressorsOf(series).length) return muted("This series has no regressors.");
    if (!takesRegressors(model)) return leftOut([series], context);
    const unlisted = (request) => compute(request, signal, () => {}); // kept out of the curl
    const steps = await stepsAhead(unlisted, series, h);
    const result = panel(signal, workspace.title);
    const load = () =>
      result.load((call) => outlook(call, context), { keep: true, message: "Working…" });
    load();
    return box("beside", editor(series, steps, load), result.node);
  },
});
