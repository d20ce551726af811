// One job, from its progress to its result.

import { follow, get, jobPath, remove } from "../api.js";
import { curl } from "../curl.js";
import { box, button, card, download, el, empty, fill, heading, muted } from "../dom.js";
import { moment, percent, words } from "../format.js";
import { warnings } from "../notices.js";
import { action, panel } from "../panel.js";
import { backtest } from "../results/backtest.js";
import { correlation } from "../results/correlation.js";
import { effects } from "../results/effects.js";
import { components, residuals } from "../results/fit.js";
import { forecast } from "../results/forecast.js";
import { posterior } from "../results/posterior.js";
import { surface } from "../results/surface.js";
import { workspace } from "../workspace.js";
import { dataOf, modelOf, statusBadge } from "./jobs.js";

// By a field that only such a result has.
const RESULTS = {
  posterior,
  forecast,
  components,
  residuals,
  surface,
  windows: backtest,
  pacf: correlation,
};

function outcome(result) {
  const name = Object.keys(RESULTS).find((each) => result[each]);
  const save = () => download("result.json", JSON.stringify(result), "application/json");
  const measured = effects(result);
  return [
    measured,
    name
      ? RESULTS[name](result)
      : [warnings(result), !measured && empty("The job is done. Its result has no chart.")],
    box("controls", button("Save result.json", save)),
  ];
}

export function jobView(signal, id) {
  const [about, result] = [muted(), panel(signal)];
  const bar = el("progress", { max: 1, value: 0, "aria-label": "Progress" });
  const cancel = action(signal, el("button", {}, "Cancel job"), async (call) => {
    await call(remove(jobPath(id)));
  });
  bar.hidden = cancel.hidden = true;

  function update(job) {
    const going = ["queued", "running"].includes(job.status);
    bar.value = job.progress;
    bar.hidden = cancel.hidden = !going;
    fill(
      about,
      statusBadge(job),
      going && ` ${percent(job.progress)} ·`,
      ` ${words(job.kind)}`,
      dataOf(job) && [" of ", dataOf(job)],
      modelOf(job) && ` · ${modelOf(job)} model`,
      ` · submitted ${moment(job.created_at)}`,
    );
  }

  result.load(
    async (call, mine) => {
      const { status } = await follow(id, mine, update);
      if (status === "cancelled") return empty("This job was cancelled.");
      return outcome(await call(get(`${jobPath(id)}/result`)));
    },
    { message: "Waiting for the result. You can leave, and come back from Jobs." },
  );
  return [
    heading(`Job ${id.slice(0, 8)}`, about, cancel),
    card(null, bar, result.node),
    workspace.job?.id === id && curl([workspace.job.request], "Show how to start it with curl"),
  ];
}
