// Numbers, times and names as people read them.

const digits = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

export function number(value) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size >= 1e15 || (size && size < 1e-4)) return value.toExponential(2);
  return (size >= 1000 ? whole : digits).format(value);
}

/** A difference, with its sign, and rounded to `decimals` if they are given. */
export function signed(value, decimals) {
  const rounded = decimals === undefined ? value : +value.toFixed(decimals) || 0;
  return (rounded > 0 ? "+" : "") + number(rounded);
}

export const percent = (share) => (share == null ? "–" : `${Math.round(100 * share)}%`);
export const share = (part) =>
  part == null ? "–" : `${(+(100 * part).toFixed(1) || 0).toFixed(1)}%`;
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
export const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
export const pValue = (p) => (p < 0.001 ? "p < 0.001" : `p = ${p.toFixed(3)}`);
export const stamp = (ds) => ds.replace("T", " ");
export const step = ({ period, ds, t }) => period ?? (ds ? stamp(ds) : `step ${t}`);

/** A forecast's steps, each `{t, ds, period}`. A business calendar has periods such as 2024-W07. */
export const stepsOf = ({ t, ds, period }) =>
  t.map((each, i) => ({ t: each, ds: ds?.[i], period: period?.[i] }));

/** A tag without the stray spaces that would put it in a group of its own. */
export const tidyTag = (text) => text.trim().replace(/\s*=\s*/, "=");

/** What an input holds: a step's number, a date, or nothing. */
export const stepIn = ({ value }) =>
  /^\s*\d+\s*$/.test(value) ? +value : value.trim() || undefined;

export const moment = (iso) =>
  new Date(iso).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
