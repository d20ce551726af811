// The tabs of the explore view. Each gives `render` for its panel, any `controls` of its own, and
// which of the shared settings it `uses`.

import { post } from "../api.js";
import { box, field, muted, note, numberInput, select, submit } from "../dom.js";
import { action } from "../panel.js";
import { backtest } from "../results/backtest.js";
import { correlation } from "../results/correlation.js";
import { components, residuals } from "../results/fit.js";
import { forecast } from "../results/forecast.js";
import { surface } from "../results/surface.js";
import { linkTo, workspace } from "../workspace.js";
import { impactTab } from "./impact.js";
import { TIMING } from "./upload.js";

const dlm = (...parts) => ({ type: "dlm", components: parts });
const trend = (order) => ({ type: "trend", order });

export const MODELS = {
  auto: { label: "Automatic", spec: { type: "auto" } },
  level: { label: "Level", spec: dlm(trend(1)) },
  trend: { label: "Trend", spec: dlm(trend(2)) },
  seasonal: { label: "Trend and season", spec: dlm(trend(2), { type: "seasonal" }) },
  ar: { label: "Autoregression", spec: { type: "ar", order: "aic" } },
};

const bare = ({ x, x_future, ...values }) => values;
const past = ({ data, model }) => ({
  ...bare(data),
  model,
  x: model.type === "auto" ? data.x : undefined,
});

/** A trend, and the strongest season if the series has one. */
async function structure(call, data) {
  const [period] = (await call(post("v1/diagnose", bare(data)))).suggested.periods;
  return [trend(2), ...(period ? [{ type: "seasonal", period }] : [])];
}

/** The values as the model sees them, which differ from the rows if those are merged or moved. */
function history(call, data) {
  if (!TIMING.some((name) => data[name])) return data;
  const model = dlm({ ...trend(1), discount: 0.9 });
  return call(post("v1/fit", { model, include: [], monitor: "off", ...bare(data) }));
}

function forecastTab(context) {
  const { data, h, point } = context;
  const body = { h, point: point || undefined, ...past(context) };
  const names = Object.keys(body.x ?? {});
  const known = names.filter((name) => data.x_future?.[name]?.length >= h);
  const columns = (values) =>
    known.length ? Object.fromEntries(known.map((name) => [name, values(name)])) : undefined;
  body.x = columns((name) => data.x[name]);
  body.x_future = columns((name) => data.x_future[name].slice(0, h));
  const unused = names.filter((name) => !known.includes(name)).join(", ");
  return {
    uses: ["model", "h", "point"],
    render: async (call) => [
      forecast(await call(post("v1/forecast", body)), await history(call, data)),
      unused &&
        note(
          `Left out, for want of values over the next ${h} steps: ${unused}. To use them, add rows for the future with no value to forecast.`,
        ),
    ],
  };
}

const fitTab = (include, show) => (context) => ({
  uses: ["model"],
  render: async (call) =>
    show(await call(post("v1/fit", { include, level: [80, 95], ...past(context) }))),
});

const backtestTab = (context) => ({
  uses: ["model", "h"],
  render: async (call) =>
    backtest(
      await call(post("v1/backtest", { h: context.h, ...past(context) })),
      await history(call, context.data),
    ),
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

function posteriorTab({ data, signal }) {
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
    const request = { ...post("v1/fit", { model, ...bare(data) }), job: true };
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

export const ANALYSES = {
  Forecast: forecastTab,
  Components: fitTab(["components"], components),
  Residuals: fitTab(["residuals", "alerts"], residuals),
  Backtest: backtestTab,
  Correlation: correlationTab,
  Discounts: discountsTab,
  Posterior: posteriorTab,
  Impact: impactTab(history),
};
