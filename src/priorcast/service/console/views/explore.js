// One series of a file or an example, under each analysis in turn.

import { post } from "../api.js";
import { curl } from "../curl.js";
import { box, el, field, fill, heading, muted, note, numberInput, select } from "../dom.js";
import { count, number, stamp } from "../format.js";
import { action, failure, panel } from "../panel.js";
import { pointChoice } from "../results/forecast.js";
import { tabs } from "../tabs.js";
import { linkTo, workspace } from "../workspace.js";
import { analysisOf, chosenModel, MODELS, tabsFor } from "./analyses.js";
import { holidayChoice } from "./holidays.js";
import { relatedChoice } from "./related.js";
import { optionsForm, reader, suggestions } from "./upload.js";

function describe({ y, ds, censored }) {
  const span = ds?.length ? `, ${stamp(ds[0])} to ${stamp(ds.at(-1))}` : "";
  const soldOut = censored?.filter(Boolean).length;
  const values = count(y.filter((value) => value !== null).length, "value");
  return values + span + (soldOut ? `, ${number(soldOut)} sold out` : "");
}

/** What was said of the file as it was read, and the means to read it otherwise. */
function reading(signal) {
  const { upload, warnings } = workspace;
  if (!upload) return { remedies: () => [] };
  const { node, read } = reader(signal);
  const reread = (options) => read(upload.file, options);
  const remedies = (notice) => suggestions(notice, upload.options, reread);
  const relate = (names) => {
    const { h, model, holidays, point } = workspace;
    const related = names && JSON.stringify(names);
    read(upload.file, { ...upload.options, related }, { h, model, holidays, point });
  };
  return {
    remedies,
    relate,
    caveats: [warnings.map((each) => note(each.message, " ", remedies(each))), node],
    rereading: [
      optionsForm(upload.options, reread),
      curl([upload], "Show how to read the file with curl"),
    ],
  };
}

function storing(signal) {
  const many = workspace.series.length > 1;
  const id = el("input", { value: workspace.series[0].id, required: true, maxlength: 200 });
  const label = many ? `Store all ${workspace.series.length} series` : "Store this series";
  return action(signal, [!many && field("Id", id), el("button", {}, label)], async (call) => {
    const series = workspace.series.map((one) => (many ? one : { ...one, id: id.value }));
    const model = chosenModel(workspace);
    const { results, id: job } = await call(post("v1/series", { series, model }));
    const refused = results?.filter(({ error }) => error) ?? [];
    if (refused.length) {
      const reason = (each) => failure({ message: `${each.id}: ${each.error.detail}` });
      return [
        note(`Stored ${results.length - refused.length} of ${results.length}.`),
        refused.slice(0, 5).map(reason),
      ];
    }
    location.hash = job ? linkTo("jobs", job) : many ? "#/series" : linkTo("series", id.value);
  });
}

export function exploreView(signal) {
  const [about, options, result] = [muted(), box("stack"), panel(signal)];
  const { remedies, relate, caveats, rereading } = reading(signal);

  function show() {
    const series = workspace.series[workspace.index];
    const { id, tags, ...data } = series;
    const { h, point } = workspace;
    const context = { series, data, h, point, model: chosenModel(workspace), signal };
    const { controls, render, uses = [] } = analysisOf(workspace.tab, series)(context, () => load());
    const load = () => result.load(render, { message: "Working…", remedies });
    const whole = workspace.tab === "Overview";
    const subject = whole ? `${number(ids.length)} series` : describe(data);
    seriesField.hidden = whole;
    fill(about, subject, " · ", el("a", { href: "#/" }, "Use other data"));
    fill(options, controls);
    for (const [name, input] of Object.entries(settings)) input.disabled = !uses.includes(name);
    settings.holidays.disabled ||= workspace.model !== "auto";
    relating.disabled = workspace.model !== "auto";
    load();
  }

  const change =
    (name, parse = String) =>
    ({ target }) => {
      if (!target.reportValidity()) return;
      workspace[name] = parse(target.value);
      show();
    };
  const choose = (tab) => {
    workspace.tab = tab;
    show();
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
      show();
    }),
    h: numberInput(horizon),
    point: pointChoice(workspace.point, change("point")),
  };
  const relating = relatedChoice(workspace.groupings, workspace.related, relate);
  // A series with no values is left out until series are related, which may leave only one.
  const several = ids.length > 1 || workspace.warnings.some(({ code }) => code === "series_empty");
  show();
  return [
    heading(
      workspace.title,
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
    relate && several && box("controls", relating),
    caveats,
    tabs(tabsFor(workspace.series), workspace.tab, choose),
    el("section", { class: "card stack", role: "tabpanel" }, options, result.node),
    el(
      "section",
      { class: "card heading" },
      box(
        "",
        el("h2", {}, "Keep it current"),
        muted("A stored series updates its forecast with each new value."),
      ),
      storing(signal),
    ),
    rereading,
  ];
}
