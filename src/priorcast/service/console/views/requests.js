// What the tabs of the explore view send.

import { post } from "../api.js";
import { regressorFields } from "../scenarios.js";
import { TIMING } from "./upload.js";

const QUICK_MODEL = { type: "dlm", components: [{ type: "trend", order: 1, discount: 0.9 }] };

export const bare = ({ id, tags, x, x_future, ...values }) => values;

export const takesRegressors = (model) => model.type === "auto";

/** A series with those of its regressors that can be used over the horizon. */
export const withFuture = (series, { model, h }, scenario) => ({
  ...bare(series),
  ...(takesRegressors(model) && regressorFields(series, h, scenario)),
});

export const forecastOptions = ({ model, h, point }) => ({ h, point: point || undefined, model });

/** The values as the model sees them, which differ from the rows if those are merged or moved. */
export function history(call, data) {
  if (!TIMING.some((name) => data[name])) return data;
  return call(post("v1/fit", { model: QUICK_MODEL, include: [], monitor: "off", ...bare(data) }));
}

/** The next h steps, each `{t, ds}`. Only the service knows the series' calendar. */
export async function stepsAhead(call, data, h) {
  const { forecast } = await call(post("v1/forecast", { model: QUICK_MODEL, h, ...bare(data) }));
  return forecast.t.map((t, i) => ({ t, ds: forecast.ds?.[i] }));
}
