// The stored series' total, and the way down through its parts. All are of one joint forecast.

import { get, post, send } from "../api.js";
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
  warnings,
} from "../dom.js";
import { count, percent, step } from "../format.js";
import { panel } from "../panel.js";
import { forecast } from "../results/forecast.js";
import { table } from "../table.js";
import { planRemedy, reworded } from "../wording.js";
import { linkTo } from "../workspace.js";

const [HISTORY, LISTED, SUGGESTED] = [120, 500, 3];

const labelsOf = (by) => Object.entries(by).map(([name, value]) => `${name}=${value}`);
const link = (text, onclick) => el("button", { type: "button", class: "link", onclick }, text);

async function listed(tag, signal) {
  const all = [];
  for (let cursor = ""; cursor !== null; ) {
    const page = await send(get("v1/series", { tag, limit: 10_000, cursor }), signal);
    all.push(...page.series);
    cursor = page.next_cursor;
  }
  return all;
}

/** The tag names that every series has and that tell some apart, with the fewest values first. */
function sharedNames(series) {
  const values = new Map();
  for (const tag of series.flatMap(({ tags }) => tags).filter((each) => each.includes("="))) {
    const name = tag.slice(0, tag.indexOf("="));
    values.set(name, values.get(name) ?? []).get(name).push(tag);
  }
  return [...values]
    .filter(([, tags]) => tags.length === series.length)
    .map(([name, tags]) => [name, new Set(tags).size])
    .filter(([, distinct]) => distinct > 1)
    .sort((a, b) => a[1] - b[1])
    .map(([name]) => name);
}

function partsTable(title, whole, parts) {
  const { t, ds } = whole;
  const row = ([name, { yhat, total }]) => [
    name,
    yhat[0],
    total.yhat,
    total.intervals[80].lo,
    total.intervals[80].hi,
    percent(whole.total.yhat ? total.yhat / whole.total.yhat : null),
  ];
  const largest = parts.sort((a, b) => b[1].total.yhat - a[1].total.yhat).slice(0, LISTED);
  const next = step({ t: t[0], ds: ds?.[0] });
  const headings = [title, next, `Over ${count(t.length, "step")}`, "80% low", "80% high", "Share"];
  return [
    table(headings, [...largest, [el("strong", {}, "Together"), whole]].map(row)),
    parts.length > LISTED && muted(`These are the largest ${LISTED} of ${parts.length}.`),
  ];
}

function explorer(answer, names, series) {
  const node = box("stack");
  const tags = new Map(series.map((each) => [each.id, each.tags]));
  const under = (path, depth) =>
    answer.aggregates.filter(
      ({ by }) => labelsOf(by).length === depth && path.every((value, i) => by[names[i]] === value),
    );

  function show(path) {
    const [group] = under(path, path.length);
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
          `${warned[0].id}: ${warned[0].warnings[0].message}`,
        ),
    );
  }

  show([]);
  return node;
}

export function totalsView(signal) {
  const result = panel(signal);
  const grouping = el("input", { size: 18, placeholder: "region, product" });
  const tag = el("input", { type: "search", size: 10 });
  const h = numberInput({ value: 12, min: 1, step: 1, required: true });

  const show = (suggesting) =>
    result.load(
      async (call, mine) => {
        const series = await listed(tag.value, mine);
        if (!series.length) return empty("There is no such stored series to add up.");
        if (suggesting) grouping.value ||= sharedNames(series).slice(0, SUGGESTED).join(", ");
        const names = [...new Set(grouping.value.split(",").map((name) => name.trim()))].filter(
          Boolean,
        );
        const aggregate = [[], ...names.map((_, i) => names.slice(0, i + 1))];
        const body = { aggregate, h: +h.value, total: true, history: HISTORY };
        if (tag.value) body.tags = [tag.value];
        const answer = await reworded(call)(post("v1/forecast/stored", body));
        return [warnings(answer), explorer(answer, names, series)];
      },
      { message: "Adding up…", remedies: planRemedy },
    );

  const onsubmit = (event) => {
    event.preventDefault();
    show(false);
  };
  const controls = [field("Group by", grouping), field("Tag", tag), field("Steps ahead", h)];
  show(true);
  return [
    heading(
      "Totals",
      muted("The stored series, added up by their tags."),
      el("form", { class: "controls", onsubmit }, controls, submit("Show")),
    ),
    card(null, result.node),
  ];
}
