// One stored series, redrawn whenever anyone changes it.

import { get, post, send, seriesPath } from "../api.js";
import { folded } from "../categories.js";
import {
  badge,
  box,
  card,
  disclosure,
  el,
  empty,
  field,
  fill,
  heading,
  muted,
  note,
  numberInput,
} from "../dom.js";
import { count, number } from "../format.js";
import { action, failure, panel, poll } from "../panel.js";
import { linkTo, place, remember, stepsIn } from "../place.js";
import { forecastComponents } from "../results/components.js";
import { effects } from "../results/effects.js";
import { forecast, pointChoice } from "../results/forecast.js";
import { explore } from "../workspace.js";
import { alertTable } from "./alerts.js";
import { edits } from "./edits.js";
import { interventionForm, interventionTable } from "./interventions.js";
import { valueForm } from "./new_value.js";
import { listOverrides, overrideForm } from "./overrides.js";
import { seriesIn } from "./reading/exports.js";

const [SHOWN_STEPS, USUAL_STEPS] = [2000, 12];

/** A step that is still filling is forecast, and so is no part of the history. */
const complete = ({ t, ds, y, censored }) => ({
  t: t.slice(0, -1),
  ds: ds?.slice(0, -1),
  y: y.slice(0, -1),
  censored: censored?.slice(0, -1),
});

const historyOf = ({ id }) => get(`${seriesPath(id)}/observations`, { last: SHOWN_STEPS });

/** The regressors that are planned from the next step on, and for how many steps all of them are. */
async function planOf(call, { id, n, filling, regressors }) {
  if (!regressors.length) return { names: [], steps: Infinity };
  const { t, x } = await call(get(`${seriesPath(id)}/plan`));
  const next = filling ? n : n + 1;
  const reach = (values) => [...values, null].findIndex((v, i) => v === null || t[i] !== next + i);
  const names = Object.keys(x).filter((name) => reach(x[name]));
  return { names, steps: Math.min(...names.map((name) => reach(x[name]))) };
}

/** The request for a forecast as far as the plan goes. Other regressors keep their latest value. */
function forecastOf({ id }, history, plan, asked) {
  const path = `${seriesPath(id)}/forecast`;
  const options = { ...asked, h: Math.min(asked.h, plan.steps) };
  const x = folded(history.x);
  const isPlanned = (regressor) =>
    plan.names.some((name) => `${name}=`.startsWith(`${regressor}=`));
  const unplanned = Object.keys(x).filter((name) => !isPlanned(name));
  const held = (name) => [name, Array(options.h).fill(x[name].findLast((v) => v !== null) ?? 0)];
  return unplanned.length
    ? post(path, { ...options, x_future: Object.fromEntries(unplanned.map(held)) })
    : get(path, options);
}

async function explanation(call, detail, options) {
  const history = detail.regressors.length > 0 && (await call(historyOf(detail)));
  const plan = await planOf(call, detail);
  const ahead = await call(forecastOf(detail, history, plan, { ...options, components: true }));
  const fit =
    detail.n > 0 && (await call(get(`${seriesPath(detail.id)}/fit`, { include: "effects" })));
  return [forecastComponents(ahead.forecast), effects(fit)];
}

async function outlook(call, detail, options, signal) {
  const history = await call(historyOf(detail));
  const { alerts } = await send(get("v1/alerts", { series: detail.id, order: "newest" }), signal);
  const plan = await planOf(call, detail);
  const request = forecastOf(detail, history, plan, options);
  const held = Object.keys(request.body?.x_future ?? {});
  const raised = alerts.filter(({ status, t }) => status === "raised" && t >= history.t[0]);
  return [
    forecast(await call(request), detail.filling ? complete(history) : history, raised),
    detail.filling && muted(`The filling step has ${number(history.y.at(-1))} so far.`),
    detail.n - detail.first_t >= SHOWN_STEPS &&
      muted(`These are the latest ${count(SHOWN_STEPS, "step")}.`),
    plan.names.length > 0 && muted(`This forecast follows the plan for ${plan.names.join(", ")}.`),
    plan.steps < options.h &&
      note(`The plan ends after ${count(plan.steps, "step")}, and so does this forecast.`),
    held.length > 0 &&
      note(
        `This forecast holds each ${plan.names.length ? "other " : ""}regressor at its latest value: ${held.join(", ")}.`,
      ),
  ];
}

export function seriesView(signal, id) {
  const path = seriesPath(id);
  const [about, trouble, adding, editing] = [muted(), box("stack"), box("stack"), box("stack")];
  const [chart, alerts, interventions] = [panel(signal), panel(signal), panel(signal)];
  const horizon = numberInput({
    value: stepsIn(place().h, USUAL_STEPS),
    min: 1,
    step: 1,
    required: true,
    onchange: () => horizon.reportValidity() && redraw(),
  });
  const point = pointChoice(place().point, redraw);
  // What the forms know of the page: the `detail` in view, and `ondraw` to hear of a new one.
  const shown = { change, refresh };
  const [reasons, overrides] = [panel(signal), panel(signal)];
  const explaining = disclosure("Explain this forecast", reasons.node);
  const body = box(
    "stack",
    card(null, chart.node),
    card(null, explaining),
    card(
      "Overrides",
      overrides.node,
      overrideForm(signal, () => ({ ids: [id] }), refresh),
    ),
    card("New value", adding),
    card("Alerts", alerts.node),
    card("Interventions", interventions.node, interventionForm(signal, shown)),
    card(null, disclosure("Edit this series", editing)),
  );
  body.hidden = true;
  let seen, regressors;

  /**
   * Send a write, and show the series as it then is. With a `version`, the write is refused if
   * anyone has changed the series since that one. One that `leaves` takes the series off this page.
   */
  async function change(call, request, version, { leaves = false } = {}) {
    const answer = await call({ ...request, version }).catch(async (error) => {
      if (error.code === "stale_version") await refresh();
      throw error;
    });
    if (!leaves) await refresh();
    return answer;
  }

  function redraw() {
    remember({
      id,
      h: +horizon.value !== USUAL_STEPS && horizon.value,
      point: point.value || null,
    });
    if (shown.detail) draw(shown.detail);
  }

  function draw(detail) {
    shown.detail = detail;
    shown.ondraw?.();
    if (!editing.firstChild) fill(editing, edits(signal, shown));
    const parts = [
      count(detail.n - detail.first_t + 1, "step"),
      `${detail.model.type} model`,
      `version ${detail.version}`,
    ];
    fill(
      about,
      badge("Live", "good"),
      " ",
      parts.join(" · "),
      " ",
      detail.tags.map((tag) => badge(tag)),
      detail.job && el("a", { href: linkTo("jobs", detail.job) }, "Follow its job"),
    );
    // The form is left alone where it can be, since someone may be typing in it.
    if (regressors !== (regressors = JSON.stringify(detail.regressors))) {
      const said = adding.querySelector(".panel"); // of the value that brought a new category
      fill(adding, valueForm(signal, shown), said);
      adding.addEventListener("submit", () => said?.remove(), { once: true });
    }
    const waiting =
      detail.status === "waiting"
        ? "It needs more values before it can forecast."
        : "Its model is being fitted.";
    const modelled = detail.status === "ready" || detail.learned_n !== null;
    const options = { h: +horizon.value, point: point.value || undefined };
    chart.load(
      async (call, mine) => (modelled ? outlook(call, detail, options, mine) : empty(waiting)),
      { keep: true },
    );
    // It runs the model through the whole series again, so it is asked for only while it is open.
    explaining.ontoggle = () =>
      explaining.open &&
      reasons.load(
        async (call) => (modelled ? explanation(call, detail, options) : empty(waiting)),
        {
          keep: true,
        },
      );
    explaining.ontoggle();
    listOverrides(overrides, signal, { series: id }, refresh);
    alerts.load((call) => alertTable(call, id), { keep: true });
    interventions.load((call) => interventionTable(call, signal, shown), { keep: true });
    body.hidden = false;
  }

  async function check() {
    const detail = await send(get(path), signal);
    fill(trouble);
    if (seen !== (seen = JSON.stringify(detail))) draw(detail);
  }

  function report(error) {
    seen = null;
    fill(about, badge("Not live", "bad"));
    fill(trouble, failure(error));
  }

  function refresh() {
    seen = null;
    return check().catch(report);
  }

  const analyse = action(signal, el("button", {}, "Analyse"), async (call) => {
    const series = [seriesIn(id, await call(get(`${path}/export`)))];
    explore({ title: id, series, h: +horizon.value });
  });
  fill(about, "Loading…");
  refresh();
  poll(signal, check, report);
  return [
    heading(
      id,
      about,
      box("controls", field("Steps ahead", horizon), field("Forecast as", point), analyse),
    ),
    trouble,
    body,
  ];
}
