// What can be done to all the stored series at once, or to those with a tag.

import { allSeries, post, remove, withQuery } from "../api.js";
import { box, download, el, field, muted, note, numberInput } from "../dom.js";
import { number, tidyTag } from "../format.js";
import { failures, warnings } from "../notices.js";
import { action } from "../panel.js";
import { pointChoice } from "../results/forecast.js";

const [MOST_SERIES, NAMED] = [100_000, 3];

/** `input` holds the tag that chooses the series. */
export function fleetActions(signal, input, refresh) {
  const tag = () => tidyTag(input.value);
  const h = numberInput({ value: 12, min: 1, step: 1, required: true });
  const point = pointChoice();
  const controls = [
    field("Steps ahead", h),
    field("Forecast as", point),
    el("button", {}, "Save forecasts.csv"),
  ];
  const saving = action(signal, controls, async (call) => {
    const body = { h: +h.value, limit: MOST_SERIES, point: point.value || undefined };
    if (tag()) body.tags = [tag()];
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
  const deleting = action(signal, deleteButton, async (call, mine) => {
    const query = { tag: tag() };
    const ids = async () => (await allSeries(query, mine)).map(({ id }) => id);
    const doomed = await ids();
    if (!doomed.length) {
      refresh();
      return note(`No series has the tag ${query.tag}.`);
    }
    const named = doomed.slice(0, NAMED).join(", ") + (doomed.length > NAMED ? " and more" : "");
    const which = `the ${number(doomed.length)} series tagged ${query.tag} (${named})`;
    if (!confirm(`Delete ${which}, with all their data?`)) return null;
    if (JSON.stringify(await ids()) !== JSON.stringify(doomed)) {
      refresh();
      throw new Error(
        "The series with this tag have just changed, so none was deleted. Try again.",
      );
    }
    const { deleted } = await call(remove(withQuery("v1/series", query)));
    refresh();
    return note(`Deleted ${number(deleted)} series.`);
  });
  const scope = muted();
  const adapt = () => {
    deleteButton.disabled = !tag();
    scope.textContent = tag()
      ? `For every series tagged ${tag()}, whatever its id.`
      : "For every stored series. Enter a tag above to choose some.";
  };
  input.addEventListener("input", adapt);
  adapt();
  return box("stack", scope, saving, deleting);
}
