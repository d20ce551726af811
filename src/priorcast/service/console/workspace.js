// The data being explored, which lasts while the user visits other views.

const MOST_AT_ONCE = 100; // more series than this are not all forecast until that is asked for

export const workspace = {};

export const linkTo = (section, id) => `#/${section}?${new URLSearchParams({ id })}`;

/** Show the explore view anew, with these changes to the workspace. */
export function revisit(changes) {
  Object.assign(workspace, changes);
  if (location.hash === "#/explore") dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = "#/explore";
}

/** `series` are as /v1/tables gives them. `upload` is the request that read them, if any. */
export function explore({ title, series, h, warnings = [], upload = null }) {
  const tab = series.length > 1 && series.length <= MOST_AT_ONCE ? "Overview" : "Forecast";
  const settings = { h: h ?? 12, model: "auto", holidays: "", point: "" };
  revisit({ title, series, warnings, upload, tab, index: 0, order: {}, ...settings });
}
