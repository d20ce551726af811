// The router. A view is a function of a signal, which aborts when the user leaves it.

import { loadPlotly } from "./chart.js";
import { fill } from "./dom.js";
import { apiKey, askForKey } from "./key.js";
import { lastPlace, place, section } from "./place.js";
import { exploreView } from "./views/explore.js";
import { incidentsView } from "./views/incidents.js";
import { jobView } from "./views/job.js";
import { jobsView } from "./views/jobs.js";
import { roundView } from "./views/round.js";
import { seriesView } from "./views/series.js";
import { seriesListView } from "./views/series_list.js";
import { startView } from "./views/start.js";
import { totalsView } from "./views/totals.js";
import { workspace } from "./workspace.js";

const main = document.querySelector("main");
let leaving;

function route() {
  const [path, { id, data = workspace.title }] = [section(), place()];
  if (path === "series") return [path, id ? seriesView : seriesListView, id];
  if (path === "round") return [path, roundView];
  if (path === "totals") return [path, totalsView];
  if (path === "incidents") return [path, incidentsView];
  if (path === "jobs") return [path, id ? jobView : jobsView, id];
  const open = path === "explore" && workspace.series && data === workspace.title;
  return ["explore", open ? exploreView : startView];
}

function show() {
  leaving?.abort();
  leaving = new AbortController();
  const [current, view, id] = route();
  for (const link of document.querySelectorAll("[data-section]")) {
    link.ariaCurrent = link.dataset.section === current ? "page" : null;
  }
  fill(main, view(leaving.signal, id));
  document.title = `${main.querySelector("h1").textContent} · Priorcast`;
}

// These links lead back to where the user last was, which is known only once they are reached for.
for (const name of ["explore", "totals", "round"]) {
  const link = document.querySelector(`[data-section=${name}]`);
  for (const event of ["pointerenter", "focus", "click"]) {
    link.addEventListener(event, () => (link.href = lastPlace(name)));
  }
}

addEventListener("hashchange", () => {
  show();
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
});
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", show);

// A file may be dropped on any view. One that is dropped on a form's own input stays there.
const forForm = ({ target }) => target.matches?.("form input[type=file]");
addEventListener("dragover", (event) => {
  if (!event.dataTransfer.types.includes("Files") || forForm(event)) return;
  event.preventDefault();
  main.classList.add("dragging");
});
addEventListener("dragleave", () => main.classList.remove("dragging"));
addEventListener("drop", (event) => {
  main.classList.remove("dragging");
  if (!event.dataTransfer.files.length || forForm(event)) return;
  event.preventDefault();
  workspace.dropped = event.dataTransfer.files[0];
  if (route()[1] !== startView) history.pushState(null, "", "#/");
  show();
});

document.getElementById("key-button").addEventListener("click", async () => {
  if (await askForKey(apiKey() ? "A key is in use." : "No key is in use.")) show();
});

show();
loadPlotly().catch(() => {}); // each chart tries again, and reports for itself
