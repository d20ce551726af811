// The data being explored, which lasts while the user visits other views.

const MOST_AT_ONCE = 100; // more series than this are not all forecast until that is asked for

export const workspace = {};

export const linkTo = (section, id) => `#/${section}?${new URLSearchParams({ id })}`;

/** A step of the weekly round, with what has been chosen there. */
export function roundLink(step, place = {}) {
  const given = Object.entries({ step, ...place }).filter(([, value]) => value);
  return `#/round?${new URLSearchParams(given)}`;
}

/** The names of the tags by which a file was read as related: [] for all series, null for none. */
function relatedIn(upload) {
  const text = upload?.options.related?.trim();
  if (!text) return null;
  if (text.startsWith("[")) return JSON.parse(text);
  return text === "all" ? [] : text.split(",").map((name) => name.trim()).filter(Boolean);
}

/** Show the explore view anew, with these changes to the workspace. */
export function revisit(changes) {
  Object.assign(workspace, changes);
  if (location.hash === "#/explore") dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = "#/explore";
}

/**
 * `series` are as /v1/tables gives them. `upload` is the request that read them, if any, and `kept`
 * are settings to go on with.
 */
export function explore({ title, series, h, groupings = [], warnings = [], upload = null }, kept) {
  const tab = series.length > 1 && series.length <= MOST_AT_ONCE ? "Overview" : "Forecast";
  const settings = { h: h ?? 12, model: "auto", holidays: "", point: "" };
  const data = { title, series, groupings, warnings, upload, related: relatedIn(upload) };
  revisit({ ...data, tab, index: 0, order: {}, ...settings, ...kept });
}
