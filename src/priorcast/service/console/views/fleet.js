// What can be done to all the stored series at once, or to those with a tag.

import { post, remove, withQuery } from "../api.js";
import { box, download, el, field, muted, note, numberInput, warnings } from "../dom.js";
import { number } from "../format.js";
import { action } from "../panel.js";
import { pointChoice } from "../results/forecast.js";
import { failures } from "../wording.js";

const MOST_SERIES = 100_000;

/** `tag` is the input that chooses the series. */
export function fleetActions(signal, tag, refresh) {
  const h = numberInput({ value: 12, min: 1, step: 1, required: true });
  const point = pointChoice();
  const controls = [
    field("Steps ahead", h),
    field("Forecast as", point),
    el("button", {}, "Save forecasts.csv"),
  ];
  const saving = action(signal, controls, async (call) => {
    const body = { h: +h.value, limit: MOST_SERIES, point: point.value || undefined };
    if (tag.value) body.tags = [tag.value];
    const table = await call({ ...post("v1/forecast/stored", body), csv: true });
    download("forecasts.csv", table.text, "text/csv");
    const failed = table.text.slice(0, table.text.indexOf("\n")).endsWith(",error");
    if (!failed) return warnings(table);
    const { results } = await call(post("v1/forecast/stored", { ...body, level: [] }));
    return [
      note("Some series could not be forecast, and have only an error in the file."),
      failures(results),
      warnings(table),
    ];
  });
  const deleteButton = el("button", {}, "Delete all with this tag");
  const deleting = action(signal, deleteButton, async (call) => {
    if (!confirm(`Delete every series tagged ${tag.value}, and all that they hold?`)) return null;
    const { deleted } = await call(remove(withQuery("v1/series", { tag: tag.value })));
    refresh();
    return note(`Deleted ${number(deleted)} series.`);
  });
  const scope = muted();
  const adapt = () => {
    deleteButton.disabled = !tag.value;
    scope.textContent = tag.value
      ? `For every series tagged ${tag.value}, whatever its id.`
      : "For every stored series. Enter a tag above to choose some.";
  };
  tag.addEventListener("input", adapt);
  adapt();
  return box("stack", scope, saving, deleting);
}
