// What the tabs of the explore view send.

import { post } from "../api.js";
import { stepsOf } from "../format.js";
import { regressorFields } from "../scenarios.js";
import { workspace } from "../workspace.js";
import { TIMING } from "./reading/settings.js";

const QUICK_MODEL = { type: "dlm", components: [{ type: "trend", order: 1, discount: 0.9 }] };

export const bare = ({ id, tags, x, x_future, ...values }) => values;

export const takesRegressors = (model) => model.type === "auto";

/** A series with those of its regressors that can be used over the horizon. */
export const withFuture = (series, { model, h }, scenario) => ({
  ...bare(series),
  ...(takesRegressors(model) && regressorFields(series, h, scenario)),
});

export const forecastOptions = ({ model, h, point }) => ({ h, point: point || undefined, model });

/** These series and all that they learn from, in the file's order. */
export function withRelatives(chosen, { related }) {
  if (!related) return chosen;
  const groupOf = ({ tags }) => JSON.stringify(related.map((name) => tags?.[name]));
  const groups = new Set(chosen.map(groupOf));
  return workspace.series.filter((one) => groups.has(groupOf(one)));
}

/** One series' answer from `path`. If its model is related to others, that takes a batch of them. */
export async function amongRelated(call, path, series, options, dataOf) {
  if (!options.model.related) return call(post(path, { ...options, ...dataOf(series) }));
  const group = withRelatives([series], options.model);
  const all = group.map((one) => ({ id: one.id, tags: one.tags, ...dataOf(one) }));
  const { results } = await call(post(`${path}/batch`, { ...options, series: all }));
  const result = results[group.indexOf(series)];
  if (result.error)
    throw Object.assign(new Error(result.error.detail), result.error, { status: 422 });
  return result;
}

export function forecastOf(call, context, more = {}, scenario = "A") {
  const options = { ...forecastOptions(context), ...more };
  const dataOf = (one) => withFuture(one, context, scenario);
  return amongRelated(call, "v1/forecast", context.series, options, dataOf);
}

/** The values as the model sees them, which differ from the rows if those are merged or moved. */
export function history(call, data) {
  const labelled = /^\d{4}-[^\d]/.test(data.ds?.[0]); // such as 2024-W07, which has to become a date
  if (!labelled && !TIMING.some((name) => data[name])) return data;
  return call(post("v1/fit", { model: QUICK_MODEL, include: [], monitor: "off", ...bare(data) }));
}

/** The next h steps, each `{t, ds, period}`. Only the service knows the series' calendar. */
export async function stepsAhead(call, data, h) {
  const { forecast } = await call(post("v1/forecast", { model: QUICK_MODEL, h, ...bare(data) }));
  return stepsOf(forecast);
}
