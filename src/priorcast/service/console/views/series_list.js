// Browsing and searching the stored series.

import { get } from "../api.js";
import { badge, box, card, el, empty, field, heading, muted } from "../dom.js";
import { moment, stamp, tidyTag } from "../format.js";
import { panel } from "../panel.js";
import { linkTo, place, remember } from "../place.js";
import { table } from "../table.js";
import { alertTable } from "./alerts.js";
import { fleetActions } from "./fleet.js";
import { pager } from "./paging.js";

const row = (one) => [
  el("a", { href: linkTo("series", one.id) }, one.id),
  one.n - one.first_t + 1,
  one.freq ?? "–",
  one.last_ds ? stamp(one.last_ds) : "–",
  one.model_type,
  one.tags.map((tag) => badge(tag)),
  moment(one.updated_at),
];

export function seriesListView(signal) {
  const [list, alerts] = [panel(signal), panel(signal)];
  const input = (value, size) => el("input", { type: "search", value, size, oninput: narrow });
  const [search, tag] = [input(place().q, 20), input(place().tag, 10)];

  function narrow() {
    remember({ q: search.value || null, tag: tag.value || null });
    show();
  }

  const show = (trail = []) =>
    list.load(
      async (call) => {
        const query = { q: search.value, tag: tidyTag(tag.value), cursor: trail.at(-1) };
        const { series, next_cursor } = await call(get("v1/series", { ...query, limit: 25 }));
        if (series.length) {
          const headings = ["Id", "Steps", "Frequency", "Latest", "Model", "Tags", "Updated"];
          return [table(headings, series.map(row)), pager(trail, next_cursor, show)];
        }
        return query.q || query.tag
          ? empty("No series matches.")
          : empty(
              "Nothing is stored yet. ",
              el("a", { href: "#/" }, "Open a file or an example"),
              ", and store it.",
            );
      },
      { keep: true },
    );

  show();
  alerts.load((call) => alertTable(call));
  return [
    heading(
      "Stored series",
      muted("Each keeps its forecast current as values arrive."),
      box("controls", field("Search ids", search), field("Tag", tag)),
    ),
    card(null, list.node),
    card("All at once", fleetActions(signal, tag, show)),
    card("Latest alerts", alerts.node),
  ];
}
