// Warnings and errors on the page, each with a button for whatever would settle it.
//
// A `reading` is what can follow a remedy: `{options, takes(name), apply(changes), open()}`. Its
// `open`, if it has one, shows the form in which a file's options are chosen.

import { button, el, muted, note } from "./dom.js";
import { number } from "./format.js";
import { roundLink } from "./place.js";
import { table } from "./table.js";
import { namesOption, plainly } from "./wording.js";

const LISTED = 200;
let viewed;

/** Give this reading the remedies of everything that is shown until the user leaves the view. */
export function takeRemedies(signal, reading) {
  viewed = reading;
  signal.addEventListener("abort", () => (viewed = undefined));
}

/** The buttons and links that lead on from an error or a warning. */
export function remedies(notice, reading = viewed) {
  const unplanned = notice.code === "missing_x_future" && !viewed;
  if (unplanned) return [el("a", { href: roundLink("Upload") }, "Upload a plan")];
  if (!reading || !notice.code) return [];
  const helps = ({ options }) =>
    Object.keys(options).every(reading.takes) &&
    Object.entries(options).some(([name, value]) => reading.options[name] !== value);
  const offered = (notice.remedies ?? []).filter(helps);
  return offered.length || !reading.open || !namesOption(notice)
    ? offered.map(({ label, options }) => button(label, () => reading.apply(options)))
    : [button("Change how the file is read", reading.open)];
}

export const explained = (notice, reading) => [plainly(notice), " ", remedies(notice, reading)];

export const warnings = (result, reading) =>
  (result.warnings ?? []).map((each) => note(explained(each, reading)));

/** A table of the results that are errors. If they are `numbered`, they are a file's rows. */
export function failures(results, { numbered = false, reading } = {}) {
  const failed = results.map((each, i) => ({ ...each, row: i + 1 })).filter(({ error }) => error);
  const listed = failed.slice(0, LISTED);
  const cells = ({ row, id, error }) => [...(numbered ? [row] : []), id ?? "–", plainly(error)];
  const headings = [...(numbered ? ["Row"] : []), "Series", "What is wrong"];
  const kinds = new Map(failed.map(({ error }) => [error.code, error]));
  const ways = [...kinds.values()].flatMap((error) => remedies(error, reading));
  return (
    failed.length > 0 && [
      el("div", { class: "error", role: "alert" }, table(headings, listed.map(cells))),
      failed.length > LISTED && muted(`These are the first ${LISTED} of ${number(failed.length)}.`),
      ways.length > 0 && el("p", { class: "controls" }, ways),
    ]
  );
}
