import { get } from "../api.js";
import { badge, el, empty, muted } from "../dom.js";
import { step, words } from "../format.js";
import { linkTo } from "../place.js";
import { table } from "../table.js";

/** The newest alerts of one series, or of all. */
export async function alertTable(call, series) {
  const { alerts, has_more } = await call(get("v1/alerts", { series, order: "newest", limit: 20 }));
  if (!alerts.length) return empty("No alerts. Values have been much as forecast.");
  const rows = alerts.map((alert) => [
    el("a", { href: linkTo("series", alert.series) }, alert.series),
    step(alert),
    [badge(words(alert.kind), "bad"), alert.status === "retracted" && badge("Retracted")],
    alert.message,
  ]);
  const from = series ? 1 : 0;
  return [
    table(
      ["Series", "When", "Kind", "What happened"].slice(from),
      rows.map((row) => row.slice(from)),
    ),
    has_more && muted(`These are the newest ${alerts.length}.`),
  ];
}
