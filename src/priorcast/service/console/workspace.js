// The data being explored, which lasts while the user visits other views.

export const workspace = {};

export const linkTo = (section, id) => `#/${section}?${new URLSearchParams({ id })}`;

/** `series` are as /v1/tables gives them. `upload` is the request that read them, if any. */
export function explore({ title, series, h, warnings = [], upload = null }) {
  const start = { h: h ?? 12, index: 0, tab: "Forecast", model: "auto", point: "" };
  Object.assign(workspace, { title, series, warnings, upload }, start);
  if (location.hash === "#/explore") dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = "#/explore";
}
