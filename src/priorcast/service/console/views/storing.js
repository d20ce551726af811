// Storing the explored series, and the ways on when their ids are taken.

import { allSeries, post, put, seriesPath, withQuery } from "../api.js";
import { box, button, checkbox, el, field, muted, note, ticked } from "../dom.js";
import { number } from "../format.js";
import { failures } from "../notices.js";
import { action } from "../panel.js";
import { linkTo } from "../place.js";
import { workspace } from "../workspace.js";
import { chosenModel } from "./analyses.js";
import { stemOf } from "./reading/exports.js";
import { tableRequest } from "./reading/reader.js";
import { tagging, untagged } from "./reading/roles.js";

/** A series that was stored from the same data is `unchanged`, whatever has befallen it since. */
const isTaken = ({ status, error }) => status === "unchanged" || error?.code === "series_exists";

/** The versions, by id, of the stored series that have these ids or ones like them. */
async function versionsOf(ids, signal) {
  const stored = await allSeries({ q: ids.length === 1 ? ids[0] : null }, signal);
  return new Map(stored.map(({ id, version }) => [id, version]));
}

/** The first ending, such as -2, that no stored series has after any of these ids. */
function freeEnding(ids, taken) {
  for (let n = 2; ; n++) if (!ids.some((id) => taken.has(`${id}-${n}`))) return `-${n}`;
}

/** The fields that all the series share, and the series. An export is stored as it is. */
async function toStore(call, tags) {
  const { series, exported, upload, preview } = workspace;
  if (exported) {
    const { model, monitor, sensitivity, ...own } = exported;
    return { model, monitor, sensitivity, series: [own] };
  }
  const options = tags.length && { ...upload.options, ...tagging(preview, tags) };
  const tagged = options && (await call(tableRequest(upload.file, options))).series;
  return { model: chosenModel(workspace), series: tagged || series };
}

function storeForm(signal) {
  const { title, series } = workspace;
  const many = series.length > 1;
  const name = series[0].id === "y" ? stemOf(title) : series[0].id;
  const id = el("input", { value: name, required: true, maxlength: 200, pattern: ".*\\S.*" });
  const groupings = untagged(workspace);
  const boxes = groupings.map(() => checkbox({ checked: true }));

  function leave(stored) {
    location.hash = many ? "#/series" : linkTo("series", stored);
  }

  async function store(call, mine, body, replace) {
    const request = post(withQuery("v1/series", { replace }), body);
    const { results } = await call({ ...request, label: title });
    const taken = body.series.filter((_, i) => isTaken(results[i]));
    const refused = results.filter((each) => each.error && !isTaken(each));
    const stored = results.length - taken.length - refused.length;
    if (stored === results.length) return leave(results[0].id);
    return [
      many && note(`Stored ${number(stored)} of ${number(results.length)}.`),
      taken.length > 0 && (await clash(mine, { ...body, series: taken })),
      failures(refused),
    ];
  }

  /** Replace the series, unless one is no longer at the version that was `seen`. */
  async function replaceSeen(call, mine, body, seen) {
    const { series: all, ...shared } = body;
    const [{ id: first, ...own }, ids] = [all[0], all.map((one) => one.id)];
    const now = await versionsOf(ids, mine);
    const changed = ids.find((each) => now.has(each) && now.get(each) !== seen.get(each));
    if (changed) return clash(mine, body, changed);
    // Only the route for one series takes a version, which covers the moment since the check too.
    if (ids.length > 1 || !now.has(first)) return store(call, mine, body, true);
    const request = put(withQuery(seriesPath(first), { replace: true }), { ...shared, ...own });
    try {
      await call({ ...request, version: seen.get(first), label: title });
    } catch (error) {
      if (error.code !== "stale_version") throw error;
      return clash(mine, body, first);
    }
    return leave(first);
  }

  async function clash(mine, body, changed) {
    const ids = body.series.map((one) => one.id);
    const seen = await versionsOf(ids, mine);
    const [ending, lone] = [freeEnding(ids, seen), ids.length === 1];
    const which = lone ? ids[0] : `${number(ids.length)} series`;
    const lost = "Its later values, plans, overrides and interventions are lost.";
    const replace = () =>
      confirm(`Replace ${which}? ${lone ? lost : lost.replace("Its", "Their")}`) &&
      form.run((call, next) => replaceSeen(call, next, body, seen));
    const renamed = body.series.map((one) => ({ ...one, id: one.id + ending }));
    const keepBoth = () =>
      form.run((call, next) => store(call, next, { ...body, series: renamed }));
    const link = el("a", { href: linkTo("series", changed ?? ids[0]) }, changed ?? ids[0]);
    const stale = [link, " has changed since you were asked, so nothing was replaced."];
    const cause = lone
      ? [link, " is stored already, and was left as it is."]
      : [`${which}, such as `, link, ", are stored already, and were left as they are."];
    return el(
      "div",
      { class: "error", role: "alert" },
      el("p", {}, changed ? stale : cause),
      box(
        "controls",
        button(`Replace ${lone ? "it" : "them"} with this data`, replace),
        button(`Keep both, as ${renamed[0].id}${lone ? "" : " and so on"}`, keepBoth),
      ),
    );
  }

  const controls = [
    !many && field("Id", id),
    groupings.map((heading, i) => ticked(boxes[i], `Tag by ${heading}`)),
    el("button", {}, many ? `Store all ${series.length} series` : "Store this series"),
  ];
  const form = action(signal, controls, async (call, mine) => {
    const tags = groupings.filter((_, i) => boxes[i].checked);
    const body = await toStore(call, tags);
    if (!many) body.series = [{ ...body.series[0], id: id.value.trim() }];
    return store(call, mine, body);
  });
  return form;
}

export function storing(signal) {
  const about = workspace.exported
    ? "Storing this export restores all that it holds, with its own model, tags and plan."
    : "A stored series updates its forecast with each new value.";
  const grouped = workspace.groupings.length > 0 && " Totals adds series up by their tags.";
  return el(
    "section",
    { class: "card stack" },
    box("", el("h2", {}, "Keep it current"), muted(about, grouped)),
    storeForm(signal),
  );
}
