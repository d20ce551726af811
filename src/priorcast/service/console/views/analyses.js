// The tabs of the explore view. Each gives `render` for its panel, any `controls` of its own, and
// which of the shared settings it `uses`.

import { post } from "../api.js";
import { box, field, muted, numberInput, select, submit } from "../dom.js";
import { action } from "../panel.js";
import { linkTo } from "../place.js";
import { backtest } from "../results/backtest.js";
import { forecastComponents } from "../results/components.js";
import { correlation } from "../results/correlation.js";
import { effects } from "../results/effects.js";
import { components, residuals } from "../results/fit.js";
import { forecast } from "../results/forecast.js";
import { surface } from "../results/surface.js";
import { regressorsOf } from "../scenarios.js";
import { workspace } from "../workspace.js";
import { impactTab } from "./impact.js";
import { overviewTab } from "./overview.js";
import { leftOut, scenariosTab } from "./planning.js";
import { amongRelated, bare, forecastOf, history, takesRegressors } from "./requests.js";

const dlm = (...parts) => ({ type: "dlm", components: parts });
const trend = (order) => ({ type: "trend", order });

export const MODELS = {
  auto: { label: "Automatic", spec: { type: "auto" } },
  level: { label: "Level", spec: dlm(trend(1)) },
  trend: { label: "Trend", spec: dlm(trend(2)) },
  seasonal: { label: "Trend and season", spec: dlm(trend(2), { type: "seasonal" }) },
  ar: { label: "Autoregression", spec: { type: "ar", order: "aic" } },
};

/** The spec of the chosen model. Only the automatic one takes holidays and related series. */
export function chosenModel({ model, holidays, related }) {
  const { spec } = MODELS[model];
  if (model !== "auto") return spec;
  return { ...spec, ...(holidays && { holidays }), ...(related && { related }) };
}

const past = (series, model) => ({
  ...bare(series),
  x: takesRegressors(model) ? series.x : undefined,
});

/** A trend, and the strongest season if the series has one. */
async function structure(call, data) {
  const [period] = (await call(post("v1/diagnose", bare(data)))).suggested.periods;
  return [trend(2), ...(period ? [{ type: "seasonal", period }] : [])];
}

function forecastTab(context) {
  const { series } = context;
  return {
    uses: ["model", "holidays", "h", "point"],
    render: async (call) => [
      leftOut([series], context),
      forecast(await forecastOf(call, context), await history(call, series)),
    ],
  };
}

/** A fit is of one series, so it is made without those that are related to it. */
const fitOf = ({ series, model: { related, ...model } }, include) =>
  post("v1/fit", { include, level: [80, 95], ...past(series, model), model });

const fittedAlone = ({ model }) =>
  model.related && muted("The fit to the history is of this series alone, without related series.");

const componentsTab = (context) => ({
  uses: ["model", "holidays", "h", "point"],
  async render(call) {
    const { series } = context;
    const [ahead, fit] = await Promise.all([
      forecastOf(call, context, { components: true }),
      call(fitOf(context, ["components", "effects"])),
    ]);
    const unused = leftOut([series], context);
    const behind = [fittedAlone(context), effects(fit), components(fit)];
    return [unused, forecastComponents(ahead.forecast), behind];
  },
});

const residualsTab = (context) => ({
  uses: ["model", "holidays"],
  render: async (call) => [
    fittedAlone(context),
    residuals(await call(fitOf(context, ["residuals", "alerts"]))),
  ],
});

const backtestTab = (context) => ({
  uses: ["model", "holidays", "h"],
  async render(call) {
    const { series, h, model } = context;
    const dataOf = (one) => past(one, model);
    const result = await amongRelated(call, "v1/backtest", series, { h, model }, dataOf);
    return backtest(result, await history(call, series));
  },
});

function correlationTab({ data }, reload) {
  const choices = [
    [0, "None"],
    [1, "Once"],
    [2, "Twice"],
  ];
  const [plain, seasonal] = [select(choices, 0, reload), select(choices, 0, reload)];
  return {
    controls: box(
      "controls",
      field("Differences", plain),
      data.ds && field("Seasonal differences", seasonal),
    ),
    async render(call) {
      const differencing = { differences: +plain.value, seasonal_differences: +seasonal.value };
      return correlation(await call(post("v1/diagnose", { ...differencing, ...bare(data) })));
    },
  };
}

const discountsTab = ({ data }) => ({
  async render(call) {
    const parts = (await structure(call, data)).map((part) => ({ ...part, discount: "auto" }));
    return surface(await call(post("v1/tune", { model: dlm(...parts), ...bare(data) })));
  },
});

function posteriorTab({ series, data, signal }) {
  const order = numberInput({ value: 2, min: 1, step: 1, required: true });
  const orderField = field("Order", order);
  const types = [
    ["trend_ar", "Trend with autoregression"],
    ["ar1_noise", "AR(1) under noise"],
    ["structural", "Trend and season"],
    ["ar", "Autoregression"],
  ];
  const type = select(types, "trend_ar", () => (orderField.hidden = !type.value.endsWith("ar")));
  const start = async (call) => {
    const model = { type: type.value };
    if (!orderField.hidden) model.order = +order.value;
    if (type.value === "structural") model.components = await structure(call, data);
    const label = workspace.title + (workspace.series.length > 1 ? `: ${series.id}` : "");
    const request = { ...post("v1/fit", { model, ...bare(data) }), job: true, label };
    const { id } = await call(request);
    workspace.job = { id, request };
    location.hash = linkTo("jobs", id);
  };
  return {
    controls: action(
      signal,
      [field("Model to sample", type), orderField, submit("Start job")],
      start,
    ),
    render: async () =>
      muted(
        "Sampling runs as a job. It gives each parameter's histogram and trace, and intervals for the roots of an autoregression.",
      ),
  };
}

const ANALYSES = {
  Overview: overviewTab,
  Forecast: forecastTab,
  Scenarios: scenariosTab,
  Components: componentsTab,
  Residuals: residualsTab,
  Backtest: backtestTab,
  Correlation: correlationTab,
  Discounts: discountsTab,
  Posterior: posteriorTab,
  Impact: impactTab(history),
};

const noHistory = () => ({
  render: async () => muted("This series has no values yet. See the Forecast tab."),
});

/** What a tab does for this series. One with no history only has a forecast. */
export const analysisOf = (tab, { y }) =>
  y.length || ["Overview", "Forecast"].includes(tab) ? ANALYSES[tab] : noHistory;

/** The names of the tabs that have something to show for these series. */
export function tabsFor(series) {
  const applies = {
    Overview: series.length > 1,
    Scenarios: series.some((one) => regressorsOf(one).length),
  };
  return Object.keys(ANALYSES).filter((name) => applies[name] ?? true);
}
