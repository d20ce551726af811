// The data being explored, which lasts while the user visits other views, and through a reload.

import { remember, section, stepsIn } from "./place.js";
import { carryPlans } from "./scenarios.js";

const MOST_AT_ONCE = 100; // more series than this are not all forecast until that is asked for
const ITEM = "priorcast-data";
const LARGEST_KEPT = 3_000_000; // bytes; a browser gives a tab about five million characters

export const workspace = {};

/** The names of the tags by which a file was read as related: [] for all series, null for none. */
function relatedIn(upload) {
  const text = upload?.options.related;
  return text ? JSON.parse(text) : null;
}

function usual() {
  const { length } = workspace.series;
  const tab = length > 1 && length <= MOST_AT_ONCE ? "Overview" : "Forecast";
  const h = workspace.planned ?? 12;
  return { tab, h, model: "auto", holidays: "", point: "", start: "", until: "" };
}

/** The explore view's place. It has only the choices that are not the usual ones. */
export function chosen() {
  const { title, series, index } = workspace;
  const changed = Object.entries(usual()).filter(([name, value]) => workspace[name] !== value);
  const choices = Object.fromEntries(changed.map(([name]) => [name, workspace[name]]));
  return { data: title, series: index > 0 && series[index].id, ...choices };
}

/** The reverse of `chosen`. */
export function choose(place) {
  for (const [name, value] of Object.entries(usual())) workspace[name] = place[name] ?? value;
  workspace.h = stepsIn(place.h, usual().h);
  workspace.index = Math.max(
    0,
    workspace.series.findIndex(({ id }) => id === place.series),
  );
}

/** Show the explore view anew, with these changes to the workspace. */
export function revisit(changes, { move = true } = {}) {
  Object.assign(workspace, changes);
  remember(chosen(), { move, at: "explore" });
  dispatchEvent(new HashChangeEvent("hashchange"));
}

/** Keep for a reload the file and its options, or the data if they are of no file. */
async function keep(data) {
  const { title, upload } = data;
  sessionStorage.removeItem(ITEM);
  if (upload?.file.size > LARGEST_KEPT) return;
  const bytes = upload && new Uint8Array(await upload.file.arrayBuffer());
  const text = bytes && btoa(Array.from(bytes, (each) => String.fromCharCode(each)).join(""));
  const source = JSON.stringify(upload ? { title, text, options: upload.options } : data);
  if (source.length < 1.4 * LARGEST_KEPT) sessionStorage.setItem(ITEM, source);
}

/** What was being explored under this title before a reload: `{file, options}`, data, or null. */
export function kept(title) {
  const source = JSON.parse(sessionStorage.getItem(ITEM));
  if (source?.title !== title) return null;
  if (source.series) return source;
  const bytes = Uint8Array.from(atob(source.text), (each) => each.charCodeAt(0));
  return { file: new File([bytes], title), options: source.options };
}

/**
 * `data` are as /v1/tables gives them, with a `title`. `upload` is the request that read them, and
 * `exported` the export that they are from. If they are read `again`, the choices and plans stay.
 */
export function explore(data, { again = false, place = again ? chosen() : {} } = {}) {
  const { title, series, h, preview, groupings = [], warnings = [], upload, exported } = data;
  const read = { preview, groupings, warnings, upload, exported, related: relatedIn(upload) };
  Object.assign(workspace, { title, series, planned: h, order: {}, ...read });
  carryPlans(series, again);
  choose(place);
  keep(data).catch(() => {}); // with no room, a reload asks for the file again
  revisit({}, { move: section() !== "explore" });
}
