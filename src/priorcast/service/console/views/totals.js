// The stored series' total, and the way down through its parts. All are of one joint forecast.

import { allSeries, post } from "../api.js";
import {
  box,
  card,
  el,
  empty,
  field,
  fill,
  heading,
  muted,
  note,
  numberInput,
  submit,
} from "../dom.js";
import { count, number, percent, step, stepsOf, tidyTag } from "../format.js";
import { explained, warnings } from "../notices.js";
import { panel } from "../panel.js";
import { linkTo, place, remember, stepsIn } from "../place.js";
import { forecast } from "../results/forecast.js";
import { table } from "../table.js";

const [HISTORY, LISTED, SUGGESTED, NAMED] = [120, 500, 3, 3];

const labelsOf = (by) => Object.entries(by).map(([name, value]) => `${name}=${value}`);
const link = (text, onclick) => el("button", { type: "button", class: "link", onclick }, text);

/** The way down to a group is in the address as `in.region=north`, for each tag's name. */
function pathIn(chosen, names) {
  const values = [...names.map((name) => chosen[`in.${name}`]), undefined];
  return values.slice(0, values.indexOf(undefined));
}

const hasTags = (names) => (one) =>
  names.every((name) => one.tags.some((tag) => tag.startsWith(`${name}=`)));

/** The tag names that the most series have and that tell some apart, with the fewest values first. */
function sharedNames(series) {
  const named = series.flatMap(({ tags }) => tags).filter((each) => each.includes("="));
  const found = [...Map.groupBy(named, (tag) => tag.slice(0, tag.indexOf("=")))]
    .map(([name, tags]) => ({ name, n: tags.length, distinct: new Set(tags).size }))
    .filter(({ distinct }) => distinct > 1)
    .sort((a, b) => b.n - a.n || a.distinct - b.distinct);
  const members = found.length ? series.filter(hasTags([found[0].name])) : [];
  return found.map(({ name }) => name).filter((name) => members.every(hasTags([name])));
}

function leftOut(series) {
  const ids = series.slice(0, NAMED).map(({ id }) => id);
  return note(
    `${number(series.length)} series without these tags ${series.length > 1 ? "are" : "is"} left out: `,
    ids.join(", ") + (series.length > NAMED ? " and more" : ""),
    ". Empty “Group by” to add up all.",
  );
}

function partsTable(title, whole, parts) {
  const { t } = whole;
  const row = ([name, { yhat, total }]) => [
    name,
    yhat[0],
    total.yhat,
    total.intervals[80].lo,
    total.intervals[80].hi,
    percent(whole.total.yhat ? total.yhat / whole.total.yhat : null),
  ];
  const largest = parts.sort((a, b) => b[1].total.yhat - a[1].total.yhat).slice(0, LISTED);
  const next = step(stepsOf(whole)[0]);
  const headings = [title, next, `Over ${count(t.length, "step")}`, "80% low", "80% high", "Share"];
  return [
    table(headings, [...largest, [el("strong", {}, "Together"), whole]].map(row)),
    parts.length > LISTED && muted(`These are the largest ${LISTED} of ${parts.length}.`),
  ];
}

/** `chosen` is the rest of the place, which the way down is added to. */
function explorer(answer, names, series, chosen) {
  const node = box("stack");
  const tags = new Map(series.map((each) => [each.id, each.tags]));
  const under = (path, depth) =>
    answer.aggregates.filter(
      ({ by }) => labelsOf(by).length === depth && path.every((value, i) => by[names[i]] === value),
    );

  function show(path, move = true) {
    const [group] = under(path, path.length);
    if (!group) return show(path.slice(0, -1), false);
    const way = path.map((value, i) => [`in.${names[i]}`, value]);
    remember({ ...chosen, ...Object.fromEntries(way) }, { move });
    const name = names[path.length];
    const members = answer.results.filter(({ id }) =>
      labelsOf(group.by).every((label) => tags.get(id)?.includes(label)),
    );
    const parts = name
      ? under(path, path.length + 1).map(({ by, forecast: ahead }) => [
          link(by[name], () => show([...path, by[name]])),
          ahead,
        ])
      : members.map(({ id, forecast: ahead }) => [
          el("a", { href: linkTo("series", id) }, id),
          ahead,
        ]);
    const trail = ["Total", ...path].map((text, i) =>
      i < path.length ? [link(text, () => show(path.slice(0, i))), " › "] : text,
    );
    const warned = members.filter((each) => each.warnings.length);
    fill(
      node,
      el("h2", {}, trail),
      forecast(group, group.history),
      partsTable(name ?? "Series", group.forecast, parts),
      warned.length > 0 &&
        note(
          `${warned.length} of its series ${warned.length > 1 ? "have" : "has"} a warning. `,
          `${warned[0].id}: `,
          explained(warned[0].warnings[0]),
        ),
    );
  }

  show(pathIn(place(), names), false);
  return node;
}

export function totalsView(signal) {
  const [result, first] = [panel(signal, "Totals"), place()];
  let { by } = first; // until the user types a grouping, one is suggested for the series in view
  const oninput = () => (by = grouping.value);
  const grouping = el("input", { size: 18, value: by, placeholder: "region, product", oninput });
  const tag = el("input", { type: "search", size: 10, value: first.tag });
  const onchange = () => h.form.requestSubmit();
  const h = numberInput({ value: stepsIn(first.h, 12), min: 1, step: 1, required: true, onchange });
  const choices = () => ({ by, tag: tidyTag(tag.value) || null, h: h.value });

  const show = () =>
    result.load(
      async (call, mine) => {
        const series = await allSeries({ tag: tidyTag(tag.value) }, mine);
        if (!series.length) return empty("There is no such stored series to add up.");
        grouping.value = by ?? sharedNames(series).slice(0, SUGGESTED).join(", ");
        const chosen = choices();
        const names = [...new Set(grouping.value.split(",").map((name) => name.trim()))].filter(
          Boolean,
        );
        const aggregate = [[], ...names.map((_, i) => names.slice(0, i + 1))];
        const body = { aggregate, h: +chosen.h, total: true, history: HISTORY };
        const { true: members = [], false: others = [] } = Object.groupBy(series, hasTags(names));
        if (members.length && others.length) body.ids = members.map(({ id }) => id);
        else if (chosen.tag) body.tags = [chosen.tag];
        const answer = await call(post("v1/forecast/stored", body));
        return [
          body.ids && leftOut(others),
          warnings(answer),
          explorer(answer, names, series, chosen),
        ];
      },
      { keep: true, message: "Adding up…" },
    );

  const onsubmit = (event) => {
    event.preventDefault();
    remember({ ...place(), ...choices() }, { move: true });
    show();
  };
  const controls = [field("Group by", grouping), field("Tag", tag), field("Steps ahead", h)];
  show();
  return [
    heading(
      "Totals",
      muted("The stored series, added up by their tags."),
      el("form", { class: "controls", onsubmit }, controls, submit("Show")),
    ),
    card(null, result.node),
  ];
}
