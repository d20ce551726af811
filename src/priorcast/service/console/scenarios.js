// The future of a series' regressors. Scenario A is the file's future rows with what was typed
// over them. Scenario B holds only the steps at which it differs from A.

const typed = new WeakMap(); // each series' plans, by regressor
let ofFile = new Map(); // the same, by what a series still is when its file is read otherwise

/** Give newly read series their plans: none, unless the same file has been read `again`. */
export function carryPlans(all, again) {
  if (!again) ofFile = new Map();
  for (const series of all) {
    const key = JSON.stringify([all.length > 1 && series.id, series.y.length]);
    typed.set(series, ofFile.set(key, ofFile.get(key) ?? new Map()).get(key));
  }
}

export const regressorsOf = (series) => Object.keys(series.x ?? {});

/** A regressor's values by step ahead, `{A, B}`, to be changed in place. A blank is null or absent. */
export function planOf(series, name) {
  const [plans, given] = [typed.get(series), series.x_future?.[name]];
  const plan = plans.get(name) ?? { A: [], B: [] };
  if (plan.given !== given) {
    // Where nothing was typed over the file's values, those of its new reading take their place.
    const A = [...(given ?? [])];
    plan.A.forEach((value, i) => value !== plan.given?.[i] && (A[i] = value));
    Object.assign(plan, { A, given });
  }
  return plans.set(name, plan).get(name);
}

export function valuesOf(series, name, h, scenario = "A") {
  const plan = planOf(series, name);
  return Array.from({ length: h }, (_, i) => plan[scenario][i] ?? plan.A[i] ?? null);
}

/** The regressors that have a blank in A. Both scenarios leave them out, and so share one model. */
export const unplanned = (series, h) =>
  regressorsOf(series).filter((name) => valuesOf(series, name, h).includes(null));

function planned(series, h) {
  const blank = unplanned(series, h);
  return regressorsOf(series).filter((name) => !blank.includes(name));
}

export const scenariosDiffer = (series, h) =>
  planned(series, h).some((name) => {
    const A = valuesOf(series, name, h);
    return valuesOf(series, name, h, "B").some((value, i) => value !== A[i]);
  });

/** The `x` and `x_future` of a request. A series with no history has only its file's future. */
export function regressorFields(series, h, scenario = "A") {
  if (!series.y.length) {
    const whole = Object.entries(series.x_future ?? {})
      .map(([name, values]) => [name, values.slice(0, h)])
      .filter(([, values]) => values.length === h && !values.includes(null));
    return { x_future: whole.length ? Object.fromEntries(whole) : undefined };
  }
  const names = planned(series, h);
  const columns = (values) =>
    names.length ? Object.fromEntries(names.map((name) => [name, values(name)])) : undefined;
  return {
    x: columns((name) => series.x[name]),
    x_future: columns((name) => valuesOf(series, name, h, scenario)),
  };
}

const present = (values) => values.filter((value) => value != null);

/** The values that a flag or a category can take, or null for a quantity. */
export function choicesOf(series, name) {
  const { A, B } = planOf(series, name);
  const seen = [...new Set(present([...series.x[name], ...A, ...B]))];
  if (seen.some((value) => typeof value === "string")) return seen.sort();
  return seen.every((value) => value === 0 || value === 1) ? [0, 1] : null;
}

/** The most common value of a flag or a category, and the latest of a quantity. */
export function usualValue(series, name) {
  const past = present(series.x[name]);
  if (!choicesOf(series, name)) return past.at(-1);
  const counts = new Map();
  for (const value of past) counts.set(value, (counts.get(value) ?? 0) + 1);
  return [...counts].sort((a, b) => b[1] - a[1])[0]?.[0];
}

export function fillBlanks(series, h) {
  for (const name of unplanned(series, h)) {
    const [{ A }, usual] = [planOf(series, name), usualValue(series, name)];
    for (let i = 0; i < h; i++) A[i] ??= usual;
  }
}

/**
 * Copy one scenario of a regressor over the horizon, and return how many series took it. A series
 * that ends at another time does not, since the values would fall on other dates. A blank in
 * A erases nothing.
 */
export function copyPlan(source, others, name, scenario, h) {
  const values = planOf(source, name)[scenario];
  const takers = others.filter(
    (series) => regressorsOf(series).includes(name) && series.ds?.at(-1) === source.ds?.at(-1),
  );
  for (const series of takers) {
    const own = planOf(series, name)[scenario];
    for (let i = 0; i < h; i++) own[i] = values[i] ?? (scenario === "A" ? own[i] : null);
  }
  return takers.length;
}
