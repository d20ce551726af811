// The service's messages in a planner's words. Its advice to programs gives way to the console's.

import { el, muted, note } from "./dom.js";
import { number } from "./format.js";
import { table } from "./table.js";
import { roundLink } from "./workspace.js";

const LISTED = 200;
const FOR_PROGRAMS = /\/v1\/|\bETag\b|\bIf-Match\b|Idempotency-Key|\bx_future\b/;
const UNPLANNED =
  "It has no plan. Upload a plan that gives its regressors, such as prices, for every step ahead.";
const ADVICE = {
  missing_x_future: "Upload a plan that covers every step ahead, or ask for fewer steps.",
  series_not_found: "Check the spelling, or store its history first, from Explore.",
  run_not_found: "Someone may have deleted it. Reload the page.",
  override_not_found: "Someone may have deleted it. Reload the page.",
};
const REWORDED = {
  nothing_to_score:
    "No saved forecast of these steps has sales to be compared with yet. " +
    "Save a run, and upload the sales when they are in.",
  read_only_key: "Your key may only read. Ask for one that can write, and enter it under API key.",
};

/** The text of an error or a warning. */
export function plainly({ code, detail, message = detail }) {
  if (REWORDED[code]) return REWORDED[code];
  const [, regressor] = (code === "missing_x" && /^x\.(.*) is missing[.,]/.exec(message)) || [];
  if (regressor) return `It needs its ${regressor}. Add that column, or upload a plan first.`;
  const sentences = message.split(/(?<=\.) (?=[A-Z]|x_future)/);
  const kept = sentences.filter((each) => !FOR_PROGRAMS.test(each));
  if (kept.length === sentences.length) return message.replace(/(?<=\. )Post /, "Upload ");
  const unplanned = code === "missing_x_future" && !message.includes("The plan of series");
  return [...kept, unplanned ? UNPLANNED : ADVICE[code]].filter(Boolean).join(" ") || message;
}

/** A view's `call`, whose refusals are reworded. */
export const reworded = (call) => (request) =>
  call(request).catch((error) => {
    throw error.code ? Object.assign(error, { message: plainly(error) }) : error;
  });

export const plainWarnings = ({ warnings = [] }) => warnings.map((each) => note(plainly(each)));

/** The way to the upload of plans, if that would mend this error. */
export const planRemedy = ({ code }) =>
  code === "missing_x_future" ? [el("a", { href: roundLink("Upload") }, "Upload a plan")] : [];

/** A table of the results that are errors. If they are `numbered`, they are a file's rows. */
export function failures(results, { numbered = false } = {}) {
  const failed = results.map((each, i) => ({ ...each, row: i + 1 })).filter(({ error }) => error);
  const cells = ({ row, id, error }) => [...(numbered ? [row] : []), id ?? "–", plainly(error)];
  const headings = [...(numbered ? ["Row"] : []), "Series", "What is wrong"];
  const unplanned = failed.find(({ error }) => planRemedy(error).length);
  return (
    failed.length > 0 && [
      el(
        "div",
        { class: "error", role: "alert" },
        table(headings, failed.slice(0, LISTED).map(cells)),
      ),
      failed.length > LISTED && muted(`These are the first ${LISTED} of ${number(failed.length)}.`),
      unplanned && el("p", {}, planRemedy(unplanned.error)),
    ]
  );
}
