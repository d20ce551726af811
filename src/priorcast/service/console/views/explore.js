// One series of a file or an example, under each analysis in turn.

import { curl } from "../curl.js";
import { box, el, field, fill, heading, muted, numberInput, select } from "../dom.js";
import { count, number, stamp } from "../format.js";
import { takeRemedies, warnings } from "../notices.js";
import { panel } from "../panel.js";
import { place, remember } from "../place.js";
import { pointChoice } from "../results/forecast.js";
import { tabs } from "../tabs.js";
import { choose, chosen, workspace } from "../workspace.js";
import { analysisOf, chosenModel, MODELS, tabsFor } from "./analyses.js";
import { holidayChoice } from "./holidays.js";
import { rereader } from "./reading/reader.js";
import { tagging, untagged } from "./reading/roles.js";
import { relatedChoice } from "./related.js";
import { storing } from "./storing.js";

function describe({ y, ds, censored }) {
  const span = ds?.length ? `, ${stamp(ds[0])} to ${stamp(ds.at(-1))}` : "";
  const soldOut = censored?.filter(Boolean).length;
  const values = count(y.filter((value) => value !== null).length, "value");
  return values + span + (soldOut ? `, ${number(soldOut)} sold out` : "");
}

/** Columns that were not used may be of use as tags. */
function withTagging(warning) {
  const names = warning.code === "columns_ignored" ? untagged(workspace) : [];
  if (!names.length) return warning;
  const options = tagging(workspace.preview, names);
  const remedy = { label: `Make tags of ${names.join(", ")}`, options };
  return { ...warning, remedies: [remedy, ...(warning.remedies ?? [])] };
}

export function exploreView(signal) {
  const { title, upload } = workspace;
  const [about, options, result] = [muted(), box("stack"), panel(signal, title)];
  const { node: rereading, reading } = rereader(signal);
  takeRemedies(signal, reading);
  if (place().data) choose(place());
  if (!tabsFor(workspace.series).includes(workspace.tab)) workspace.tab = "Forecast";
  if (!Object.hasOwn(MODELS, workspace.model)) workspace.model = "auto";

  /** With `keep`, the last result stays until the new one is ready, and so do its buttons. */
  function show({ move = false, keep = false } = {}) {
    remember(chosen(), { move });
    const series = workspace.series[workspace.index];
    const { id, tags, ...data } = series;
    const { h, point } = workspace;
    const context = { series, data, h, point, model: chosenModel(workspace), signal };
    const { controls, render, uses = [] } = analysisOf(workspace.tab, series)(context, reload);
    load = (how) => result.load(render, { message: "Working…", ...how });
    const whole = workspace.tab === "Overview";
    const subject = whole ? `${number(ids.length)} series` : describe(data);
    seriesField.hidden = whole;
    fill(about, subject, " · ", el("a", { href: "#/" }, "Use other data"));
    fill(options, controls);
    for (const [name, input] of Object.entries(settings)) input.disabled = !uses.includes(name);
    settings.holidays.disabled ||= workspace.model !== "auto";
    relating.disabled = workspace.model !== "auto";
    load({ keep });
  }

  let load;
  const reload = () => {
    remember(chosen());
    load();
  };

  const change =
    (name, parse = String) =>
    ({ target }) => {
      if (!target.reportValidity()) return;
      workspace[name] = parse(target.value);
      show({ keep: name === "h" });
    };
  const turn = (tab) => {
    workspace.tab = tab;
    show({ move: true });
  };
  const ids = workspace.series.map(({ id }, i) => [i, id]);
  const seriesField = field("Series", select(ids, workspace.index, change("index", Number)));
  const models = Object.entries(MODELS).map(([name, { label }]) => [name, label]);
  const horizon = {
    value: workspace.h,
    min: 1,
    step: 1,
    required: true,
    onchange: change("h", Number),
  };
  const settings = {
    model: select(models, workspace.model, change("model")),
    holidays: holidayChoice(workspace.holidays, (code) => {
      workspace.holidays = code;
      show({ keep: code.includes("-") });
    }),
    h: numberInput(horizon),
    point: pointChoice(workspace.point, change("point")),
  };
  const relate = (names) => reading.apply({ related: names && JSON.stringify(names) });
  const relating = relatedChoice(workspace.groupings, workspace.related, relate);
  // A series with no values is left out until series are related, which may leave only one.
  const several = ids.length > 1 || workspace.warnings.some(({ code }) => code === "series_empty");
  show();
  return [
    heading(
      title,
      about,
      box(
        "controls",
        ids.length > 1 && seriesField,
        field("Model", settings.model),
        workspace.series.some(({ ds }) => ds) && settings.holidays,
        field("Steps ahead", settings.h),
        field("Forecast as", settings.point),
      ),
    ),
    rereading,
    upload && several && box("controls", relating),
    warnings({ warnings: workspace.warnings.map(withTagging) }),
    tabs(tabsFor(workspace.series), workspace.tab, turn),
    el("section", { class: "card stack", role: "tabpanel" }, options, result.node),
    storing(signal),
    upload && curl([upload], "Show how to read the file with curl"),
  ];
}
