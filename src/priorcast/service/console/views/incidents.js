// The list of incidents, which refreshes itself as they open and end.

import { get, send } from "../api.js";
import { badge, card, el, empty, field, heading, muted, select } from "../dom.js";
import { moment, number, stamp, words } from "../format.js";
import { panel, poll } from "../panel.js";
import { linkTo } from "../place.js";
import { table } from "../table.js";
import { pager } from "./paging.js";

const HEADINGS = ["Series", "Status", "What happened", "Started", "Ended"];
const STATUSES = [
  ["", "All"],
  ["open", "Open"],
  ["resolved", "Resolved"],
];
const MOVES = { high: "Rose", low: "Fell" };

function when({ kind }, at) {
  if (at == null) return null;
  if (kind === "silent") return moment(at);
  return typeof at === "number" ? `step ${at}` : stamp(at);
}

const story = ({ kind, peak, expected }) =>
  kind === "silent"
    ? "No values came."
    : `${MOVES[kind]} to ${number(peak)}, where ${number(expected)} was expected.`;

const row = (incident) => [
  el("a", { href: linkTo("series", incident.series) }, incident.series),
  badge(words(incident.status), incident.status === "open" ? "bad" : "good"),
  story(incident),
  when(incident, incident.started),
  when(incident, incident.ended),
];

export function incidentsView(signal) {
  const list = panel(signal);
  const status = select(STATUSES, "", () => show([]));
  let trail, request, seen;

  function show(cursors) {
    trail = cursors;
    const query = { status: status.value, order: "newest", limit: 25, cursor: trail.at(-1) };
    request = get("v1/incidents", query);
    list.load(
      async (call) => {
        const { incidents, next_cursor } = await call(request);
        seen = JSON.stringify(incidents);
        if (!incidents.length) return empty(`No ${status.value} incidents.`);
        return [table(HEADINGS, incidents.map(row)), pager(trail, next_cursor, show)];
      },
      { keep: true },
    );
  }

  show([]);
  poll(
    signal,
    async () => {
      if (JSON.stringify((await send(request, signal)).incidents) !== seen) show(trail);
    },
    () => (seen = null),
  );
  const about = muted("Stored series that did something new or fell silent, latest first.");
  return [heading("Incidents", about, field("Show", status)), card(null, list.node)];
}
