// A part of the page that comes from the API, with its loading and error states and its curl.

import { compute } from "./api.js";
import { curl } from "./curl.js";
import { box, button, download, el, fill } from "./dom.js";
import { percent } from "./format.js";
import { remedies as usualRemedies } from "./notices.js";
import { plainly } from "./wording.js";

const LONGEST_PRESS = 1000; // milliseconds; the release may go to a menu, and never be heard of
const loading = new Map(); // the promise of each panel that is being drawn, by its node
let released;

// A press ends an edit, which may redraw what is being pressed. The click must land first.
addEventListener("pointerdown", () => {
  released = new Promise((resolve) => {
    addEventListener("pointerup", () => setTimeout(resolve), { once: true });
    setTimeout(resolve, LONGEST_PRESS);
  });
});

/** Whether the same request would be refused again. */
const isFinal = ({ status }) => status < 429;

export const failure = (error, ...actions) =>
  el(
    "div",
    { class: "error", role: "alert" },
    el("p", {}, plainly(error)),
    actions.length > 0 && box("controls", actions),
  );

/**
 * `load(render)` shows what `render(call, signal)` resolves to, where `call` sends a request.
 * A later load overtakes an earlier one. With `keep`, the old content stays until the new is ready.
 * With `reveal`, the page scrolls to its progress and to an error. `label` names its requests' data.
 */
export function panel(signal, label) {
  const node = box("stack panel");
  let latest;

  async function draw(render, mine, options) {
    const {
      keep,
      reveal,
      message = "Loading…",
      remedies = usualRemedies,
      retries = true,
    } = options;
    const status = el("p", { class: "loading", role: "status" }, message);
    const progress = (job) => {
      fill(status, `${message} ${percent(job.progress)}`);
      if (!status.isConnected && !mine.aborted) node.prepend(status);
    };
    const requests = [];
    const call = (request) => {
      requests.push(request);
      return compute(Object.assign(request, label && { label }), mine, progress);
    };
    if (keep && node.firstChild) node.ariaBusy = true;
    else fill(node, status);
    if (reveal) status.scrollIntoView({ block: "nearest" });

    const content = await render(call, mine).catch((error) => {
      const retry = button("Try again", () => load(render, { ...options, keep: false }));
      const passing = !isFinal(error) || error.status === 401;
      return failure(error, ...remedies(error), ...(passing && retries ? [retry] : []));
    });
    await released;
    if (mine.aborted) return;
    node.ariaBusy = false;
    fill(node, content, requests.length > 0 && curl(requests));
    if (reveal) node.querySelector(".error")?.scrollIntoView({ block: "nearest" });
  }

  async function load(render, options = {}) {
    latest?.abort();
    latest = new AbortController();
    const drawn = draw(render, AbortSignal.any([signal, latest.signal]), options);
    loading.set(node, drawn);
    await drawn.finally(() => loading.get(node) === drawn && loading.delete(node));
  }

  return { node, load };
}

/**
 * A button that saves `text()` as a CSV file. If its panel is being drawn again, it waits, and the
 * button of the same `kind` that takes its place does the saving. So no file is older than an edit.
 */
export function saveButton(name, text, kind = name) {
  const node = button(`Save ${name}`, async () => {
    let scope = node.parentNode;
    for (let up = scope; up; up = up.parentElement) if (up.matches(".panel")) scope = up;
    const busy = () => [...loading].find(([each]) => scope.contains(each))?.[1];
    while (busy()) await busy();
    scope.querySelector(`[data-saves="${kind}"]`)?.save();
  });
  node.dataset.saves = kind;
  return Object.assign(node, { save: () => download(name, text(), "text/csv") });
}

/**
 * A form that changes something. It cannot be sent twice at once, and shows what `act` gives, or
 * its error with any controls from `remedies(error)`. Its `run` does another act in the same way.
 */
export function action(signal, controls, act, remedies) {
  const outcome = panel(signal);
  outcome.node.ariaLive = "polite";

  async function run(task) {
    if (form.ariaDisabled) return;
    form.ariaDisabled = true;
    const options = { keep: true, reveal: true, message: "Sending…", retries: false, remedies };
    await outcome.load(task, options);
    form.ariaDisabled = null;
  }

  const onsubmit = (event) => {
    event.preventDefault();
    run(act);
  };
  const form = el("form", { class: "controls", onsubmit }, controls);
  return Object.assign(box("stack", form, outcome.node), { run });
}

/** Run `task` every two seconds while the page is in view. An outage is waited out. */
export async function poll(signal, task, onerror) {
  while (!signal.aborted) {
    await new Promise((resolve) => setTimeout(resolve, 2000));
    if (signal.aborted || document.hidden) continue;
    try {
      await task();
    } catch (error) {
      onerror(error);
      if (isFinal(error)) return;
    }
  }
}
