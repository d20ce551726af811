// A planner's week, one tab for each step. The address holds the step and what was chosen in it.

import { box, el, field, fill, heading, muted } from "../dom.js";
import { tidyTag } from "../format.js";
import { place as placeNow, remember as rememberPlace } from "../place.js";
import { tabs } from "../tabs.js";
import { accuracyStep } from "./round/accuracy.js";
import { ordersStep } from "./round/orders.js";
import { overridesStep } from "./round/overrides.js";
import { runsStep } from "./round/runs.js";
import { uploadStep } from "./round/uploads.js";

const STEPS = new Map([
  ["Upload", uploadStep],
  ["Accuracy", accuracyStep],
  ["Overrides", overridesStep],
  ["Runs", runsStep],
  ["Orders", ordersStep],
]);

export function roundView(signal) {
  const { step: asked, ...first } = placeNow();
  let [step, place, leaving] = [STEPS.has(asked) ? asked : "Upload", first];
  const tag = el("input", {
    type: "search",
    size: 14,
    value: place.tag,
    placeholder: "all series",
  });
  const body = box("stack");

  function remember(changes) {
    place = { ...place, ...changes };
    rememberPlace({ step, ...place });
  }

  function show(name) {
    leaving?.abort();
    leaving = new AbortController();
    step = name;
    remember({ tag: tidyTag(tag.value) || null });
    fill(body, STEPS.get(step)(AbortSignal.any([signal, leaving.signal]), place, remember));
  }

  function narrow(event) {
    event.preventDefault();
    place = {};
    show(step);
  }

  show(step);
  return [
    heading(
      "Weekly round",
      muted("From last week's sales to this week's orders."),
      el(
        "form",
        { class: "controls", onsubmit: narrow },
        field("Only with tag", tag),
        el("button", {}, "Show"),
      ),
    ),
    tabs([...STEPS.keys()], step, show),
    body,
  ];
}
