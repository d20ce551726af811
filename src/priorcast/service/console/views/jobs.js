// The list of jobs, which refreshes itself as they move on.

import { get, send } from "../api.js";
import { badge, card, el, empty, heading, muted } from "../dom.js";
import { moment, number, percent, words } from "../format.js";
import { panel, poll } from "../panel.js";
import { linkTo } from "../place.js";
import { table } from "../table.js";
import { pager } from "./paging.js";

const TONES = { succeeded: "good", failed: "bad" };

const MODELS = {
  auto: "Automatic",
  dlm: "Given components",
  ar: "Autoregression",
  trend_ar: "Trend with autoregression",
  ar1_noise: "AR(1) under noise",
  structural: "Trend and season",
};

export const modelOf = ({ model_type: type }) => type && (MODELS[type] ?? words(type));

/** What a job works on: a stored series, or else whatever is known of its data. */
export function dataOf({ series_id: id, label, series_count: n }) {
  if (id) return el("a", { href: linkTo("series", id) }, id);
  return [label, (n > 1 || (n && !label)) && `${number(n)} series`].filter(Boolean).join(", ");
}

export const statusBadge = ({ status }) => badge(words(status), TONES[status]);

const row = (job) => [
  el("a", { href: linkTo("jobs", job.id) }, job.id.slice(0, 8)),
  words(job.kind),
  dataOf(job) || "–",
  modelOf(job) || "–",
  statusBadge(job),
  percent(job.progress),
  moment(job.created_at),
];

export function jobsView(signal) {
  const list = panel(signal);
  let trail, request, seen;

  function show(cursors) {
    trail = cursors;
    request = get("v1/jobs", { limit: 25, cursor: trail.at(-1) });
    list.load(
      async (call) => {
        const { jobs, next_cursor } = await call(request);
        seen = JSON.stringify(jobs);
        if (!jobs.length)
          return empty(
            "No jobs yet. Start one from the Posterior tab of any data that you explore.",
          );
        const headings = ["Job", "Kind", "Data", "Model", "Status", "Progress", "Submitted"];
        return [table(headings, jobs.map(row)), pager(trail, next_cursor, show)];
      },
      { keep: true },
    );
  }

  show([]);
  poll(
    signal,
    async () => {
      if (JSON.stringify((await send(request, signal)).jobs) !== seen) show(trail);
    },
    () => (seen = null),
  );
  return [
    heading("Jobs", muted("Sampling, and other work too long to wait for.")),
    card(null, list.node),
  ];
}
