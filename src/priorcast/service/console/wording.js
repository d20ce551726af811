// The service's messages in a planner's words. Its advice to programs gives way to the console's.

const QUOTED = /((?<!\w)'[^']*'(?!\w))/; // the user's own text, which is left as it is
const FOR_PROGRAMS =
  /\/v1\/|\?\w+=|\b(GET|PUT|POST|PATCH|DELETE|ETag|If-Match|Idempotency-Key|Prefer|x_future)\b/;
const OPTIONS = {
  time_col: "the column of times",
  id_col: "the column of names",
  target_col: "the column to forecast",
  x_cols: "the regressors",
  tag_cols: "the tags",
  censored_col: "the column of stock-outs",
  date_order: "the order of day and month",
  timezone: "time zone",
  freq: "step length",
};
const NAMES = Object.keys(OPTIONS).join("|");
const OPTION = new RegExp(`\\b(${NAMES})\\b(?!=)`, "g");
const SETTING = `\\b(${NAMES}|decimal|sheet|table|encoding|duplicates|absent|series_id)(=|": )`;
const UNPLANNED =
  "It has no plan. Upload a plan that gives its regressors, such as prices, for every step ahead.";
const CUT = "If a date was mistyped, cut off the end under “Edit this series”.";
const ADVICE = {
  missing_x_future: "Upload a plan that covers every step ahead, or ask for fewer steps.",
  series_not_found: "Check the spelling, or store its history first, from Explore.",
  series_exists: "Choose another id.",
  run_not_found: "Someone may have deleted it. Reload the page.",
  override_not_found: "Someone may have deleted it. Reload the page.",
  job_not_found: "Jobs are deleted some time after they end.",
  length_mismatch: "Give a line for each step, and leave it empty where the value is not known.",
  missing_steps: CUT,
  missing_end: CUT,
};
const REWORDED = {
  nothing_to_score:
    "No saved forecast of these steps has sales to be compared with yet. " +
    "Save a run, and upload the sales when they are in.",
  read_only_key: "Your key may only read. Ask for one that can write, and enter it under API key.",
  stale_version:
    "The series has changed since this page showed it, so nothing was done. " +
    "Look at it as it is now, and then try again.",
};

const ours = (text) => text.split(QUOTED).filter((_, i) => i % 2 === 0);
const says = (text, pattern) => ours(text).some((part) => new RegExp(pattern).test(part));

function withoutOptions(text) {
  const worded = (part) =>
    part
      .replace(new RegExp(` \\(${SETTING}[^()]*\\)`, "g"), "")
      .replace(/\b(at|of) freq $/, "of ")
      .replace(/ with time_col\b(?!=)/, " as the time")
      .replace(
        /, with duplicates=sum to gather finer steps, or leave these out/,
        ", or choose a tag",
      )
      .replace(OPTION, (name) => OPTIONS[name])
      .replace(/(?<=\. )Post /, "Upload ");
  return text
    .split(QUOTED)
    .map((part, i) => (i % 2 ? part : worded(part)))
    .join("")
    .replace(/^(step|time|the) /, (word) => word[0].toUpperCase() + word.slice(1));
}

/** Whether an error or a warning speaks of an option for reading a file. */
export const namesOption = ({ detail, message = detail }) =>
  says(message, `${OPTION.source}(?! $)`) || says(message, SETTING);

/** The text of an error or a warning. Its `remedies` stand for a sentence that spells them out. */
export function plainly({ code, detail, message = detail, remedies = [] }) {
  if (!code) return message;
  if (REWORDED[code]) return REWORDED[code];
  const [, regressor] = (code === "missing_x" && /^x\.(.*) is missing[.,]/.exec(message)) || [];
  if (regressor) return `It needs its ${regressor}. Add that column, or upload a plan first.`;
  const sentences = withoutOptions(message)
    .split(/(?<=\.) (?=[A-Z]|x_future)/)
    .filter((each, i) => !(i && remedies.length && (says(each, SETTING) || /^Give /.test(each))));
  const kept = sentences.filter((each) => !says(each, FOR_PROGRAMS));
  if (kept.length === sentences.length) return kept.join(" ");
  const unplanned = code === "missing_x_future" && !message.includes("The plan of series");
  return [...kept, unplanned ? UNPLANNED : ADVICE[code]].filter(Boolean).join(" ") || message;
}
