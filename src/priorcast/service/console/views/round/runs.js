// Saving the week's forecasts, and what has moved since the last were saved.

import { get, put, remove, runPath } from "../../api.js";
import {
  box,
  card,
  download,
  el,
  field,
  fill,
  muted,
  note,
  numberInput,
  select,
  submit,
} from "../../dom.js";
import { moment, number, signed, stamp } from "../../format.js";
import { failures, warnings } from "../../notices.js";
import { action, panel } from "../../panel.js";
import { linkTo } from "../../place.js";
import { table } from "../../table.js";

const [MOVED, LISTED, USUAL_STEPS] = [20, 200, 13];
const REASONS = { data: "New sales", plan: "Plan", override: "Overrides", learning: "Learning" };

const today = () => new Date().toLocaleDateString("sv"); // Sweden writes dates as ISO does
const tagsOf = ({ request }) => (request.tags ?? []).join(", ");

function saveForm(signal, tag, h, onsaved) {
  const name = el("input", { size: 16, required: true, maxlength: 200 });
  name.value = tag ? `${today()} ${tag}` : today();

  async function save(call) {
    if (/^\.{0,2}$/.test(name.value.trim()))
      throw new Error("Give the run a name, such as its date.");
    const body = { h: +h.value, tags: tag ? [tag] : undefined };
    const run = await call(put(runPath(name.value.trim()), body));
    onsaved();
    const left = run.failed ? ` ${number(run.failed)} could not be forecast.` : "";
    return [
      note(`Saved ${number(run.saved)} series as ${run.name}.${left}`),
      failures(run.failures),
      warnings(run),
    ];
  }

  const controls = [field("Name", name), field("Steps ahead", h), submit("Save run")];
  return action(signal, controls, save);
}

function movements(answer) {
  const moved = answer.results.filter(
    ({ change, components }) => change || Object.values(components).some(Boolean),
  );
  const when = (at) => (typeof at === "string" ? stamp(at) : `step ${at}`);
  const row = ({ id, ds, until, before, after, change, components }) => {
    const decimals = Math.max(Math.abs(before), Math.abs(after)) < 100 ? 2 : 0;
    const parts = [change, ...Object.keys(REASONS).map((name) => components[name])];
    return [
      el("a", { href: linkTo("series", id) }, id),
      `${when(ds)} to ${when(until)}`,
      ...[before, after].map((sum) => +sum.toFixed(decimals)),
      ...parts.map((part) => signed(part, decimals)),
    ];
  };
  const right = ["Change", ...Object.values(REASONS)];
  return [
    moved.length > 0 &&
      table(["Series", "Over", "Before", "After", ...right], moved.map(row), { right }),
    muted(
      `${number(answer.compared)} series were compared, over the steps that both runs have. `,
      moved.length ? "The last four columns add up to the change." : "None has moved.",
    ),
    warnings(answer),
  ];
}

/** At first, the newest run is compared with the one before it that had the same tags. */
function comparison(signal, runs, place, remember) {
  if (runs.length < 2) return muted("Once two runs are saved, this shows what moved between them.");
  const named = (name) => runs.find((run) => run.name === name);
  const newer =
    named(place.run) ?? runs.find((run) => tagsOf(run) === (place.tag ?? "")) ?? runs[0];
  const earlier = runs.slice(runs.indexOf(newer) + 1);
  const older =
    named(place.since) ??
    earlier.find((run) => tagsOf(run) === tagsOf(newer)) ??
    earlier[0] ??
    runs.find((run) => run !== newer);
  const result = panel(signal);
  const choices = runs.map(({ name }, i) => [i, name]);
  const [since, run] = [older, newer].map((chosen) =>
    select(choices, runs.indexOf(chosen), () => {
      remember({ run: runs[run.value].name, since: runs[since.value].name });
      show();
    }),
  );

  function show() {
    const query = { since: runs[since.value].name, tag: place.tag, limit: MOVED };
    const request = get(runPath(runs[run.value].name), query);
    result.load(async (call) => movements(await call(request)));
  }

  show();
  return [box("controls", field("From run", since), field("To run", run)), result.node];
}

function runTable(signal, runs, tag, refresh) {
  const saving = ({ name }) =>
    action(signal, el("button", {}, "Save as CSV"), async (call) => {
      const rows = await call({ ...get(runPath(name), { tag }), csv: true });
      download(`${name}.csv`, rows.text, "text/csv");
      const cut = rows.warnings.some(({ code }) => code === "more_rows");
      return cut && note("The file has only the first series. Choose a tag to get the others.");
    });
  const deleting = ({ name }) =>
    action(signal, el("button", {}, "Delete"), async (call) => {
      if (!confirm(`Delete the run ${name} for good? Its accuracy goes with it.`)) return;
      await call(remove(runPath(name)));
      refresh();
    });
  const row = (run) => [
    run.name,
    moment(run.created_at),
    tagsOf(run),
    run.saved,
    run.failed,
    saving(run),
    deleting(run),
  ];
  return runs.length
    ? table(["Name", "Saved", "Tags", "Series", "Failed", "", ""], runs.map(row))
    : muted("None yet.");
}

export function runsStep(signal, place, remember) {
  const [list, moved] = [panel(signal), box("stack")];
  const h = numberInput({ value: USUAL_STEPS, min: 1, step: 1, required: true });
  const { tag } = place;

  function show(chosen) {
    const render = async (call, mine) => {
      const page = await call(get("v1/runs", { limit: LISTED }));
      // A run of other tags is left out, and one of all series has these among them.
      const runs = page.runs.filter((run) => !tag || (run.request.tags ?? [tag]).includes(tag));
      // This sets only the default, and so leaves alone a figure that has been typed.
      h.defaultValue = runs.find((run) => tagsOf(run) === (tag ?? ""))?.request.h ?? USUAL_STEPS;
      fill(moved, comparison(mine, runs, chosen, remember));
      return [
        runTable(signal, runs, tag, refresh),
        page.next_cursor && muted(`Only the latest ${LISTED} runs are looked at.`),
      ];
    };
    list.load(render, { keep: true });
  }

  function refresh() {
    remember({ run: null, since: null });
    show({ tag });
  }

  show(place);
  return [
    card(
      "Save this week's forecasts",
      muted(
        "A run keeps them as they are now, with their plans and overrides, to be scored later.",
      ),
      saveForm(signal, tag, h, refresh),
    ),
    card("What moved, and why", moved),
    card("Saved runs", list.node),
  ];
}
