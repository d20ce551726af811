// A part of the page that comes from the API, with its loading and error states and its curl.

import { compute } from "./api.js";
import { curl } from "./curl.js";
import { box, button, el, fill } from "./dom.js";
import { percent } from "./format.js";

/** Whether the same request would be refused again. */
const isFinal = ({ status }) => status < 429;

export const failure = (error, ...actions) =>
  el(
    "div",
    { class: "error", role: "alert" },
    el("p", {}, error.message),
    actions.length > 0 && box("controls", actions),
  );

/**
 * `load(render)` shows what `render(call, signal)` resolves to, where `call` sends a request.
 * A later load overtakes an earlier one. With `keep`, the old content stays until the new is ready.
 */
export function panel(signal) {
  const node = box("stack");
  let latest;

  async function load(
    render,
    { keep = false, message = "Loading…", remedies, retries = true } = {},
  ) {
    latest?.abort();
    latest = new AbortController();
    const mine = AbortSignal.any([signal, latest.signal]);
    const status = el("p", { class: "loading", role: "status" }, message);
    const progress = (job) => fill(status, `${message} ${percent(job.progress)}`);
    const requests = [];
    const call = (request) => {
      requests.push(request);
      return compute(request, mine, progress);
    };
    if (keep && node.firstChild) node.ariaBusy = true;
    else fill(node, status);

    const content = await render(call, mine).catch((error) => {
      const retry = button("Try again", () => load(render, { message, remedies }));
      const passing = !isFinal(error) || error.status === 401;
      return failure(error, ...(remedies?.(error) ?? []), ...(passing && retries ? [retry] : []));
    });
    if (mine.aborted) return;
    node.ariaBusy = false;
    fill(node, content, requests.length > 0 && curl(requests));
  }

  return { node, load };
}

/**
 * A form that changes something. It cannot be sent twice at once, and shows what `act` gives, or
 * its error with any controls from `remedies(error)`.
 */
export function action(signal, controls, act, remedies) {
  const outcome = panel(signal);
  outcome.node.ariaLive = "polite";
  const form = el(
    "form",
    {
      class: "controls",
      async onsubmit(event) {
        event.preventDefault();
        if (form.ariaDisabled) return;
        form.ariaDisabled = true;
        await outcome.load(act, { keep: true, message: "Sending…", retries: false, remedies });
        form.ariaDisabled = null;
      },
    },
    controls,
  );
  return box("stack", form, outcome.node);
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
