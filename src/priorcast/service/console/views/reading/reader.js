// Reading a file through /v1/tables, and reading it otherwise until it is right.

import { withQuery } from "../../api.js";
import { box, button, disclosure, el, fill, muted, submit } from "../../dom.js";
import { remedies } from "../../notices.js";
import { panel } from "../../panel.js";
import { explore, workspace } from "../../workspace.js";
import { exportIn, seriesIn, stemOf } from "./exports.js";
import { remedied, roleTable, summary } from "./roles.js";
import { settings, TIMING } from "./settings.js";

export const HOW_TO_READ = "Say how to read the file";

export function tableRequest(file, options) {
  return { method: "POST", path: withQuery("v1/tables", options), file, options };
}

/** The columns as these options find them, or as none do if the options hide them. */
export async function previewOf(call, file, options) {
  const ask = async (given) =>
    (await call(tableRequest(file, { ...given, preview: "only" }))).preview;
  return ask(options).catch(() => ask({}).catch(() => null));
}

/** A copy, since a browser refuses to read a file again once it has changed on the disk. */
const copyOf = async (file) => new File([await file.arrayBuffer()], file.name);

function optionsForm(preview, options, reread) {
  const parts = [preview && roleTable(preview), settings(options)].filter(Boolean);
  const onsubmit = (event) => {
    event.preventDefault();
    const [others, roles] = parts.map(({ changes }) => changes()).reverse();
    reread(remedied({ ...options, ...roles }, others));
  };
  const given = Object.values(options).some(Boolean);
  const buttons = [submit("Read again"), given && button("Forget my choices", () => reread({}))];
  const nodes = parts.map(({ node }) => node);
  return el("form", { class: "stack", onsubmit }, nodes, box("controls", buttons));
}

/**
 * `read(file, options, how)` opens the file for exploring, with `how` as for `explore`. If it cannot,
 * `node` shows why, above the form in which to say how it should be read.
 */
export function reader(signal) {
  const [{ node: outcome, load }, form] = [panel(signal), box("stack")];

  /** Show the form for these options, and give the reading that follows their remedies. */
  function offer({ file, options }, preview, how, failed) {
    const reread = (changed) => read(file, changed, how);
    const details = disclosure(HOW_TO_READ, optionsForm(preview, options, reread));
    details.open = failed;
    const stale = failed && how.again && muted("Below is the file as it was last read.");
    fill(form, box("card reading", preview && muted(summary(preview)), details), stale);
    const open = () => {
      const shown = form.querySelector("details");
      shown.open = true;
      shown.scrollIntoView({ block: "nearest" });
    };
    const apply = (changes) => reread(remedied(options, changes));
    return { options, takes: () => true, apply, open: !failed && open };
  }

  function read(original, options = {}, how = {}) {
    let reading;
    const open = async (call, mine) => {
      const file = await copyOf(original);
      const [title, exported] = [file.name, await exportIn(file)];
      if (exported)
        return explore({ title, series: [seriesIn(stemOf(title), exported)], exported }, how);
      const upload = tableRequest(file, options);
      try {
        explore({ ...(await call(upload)), title, upload }, how);
      } catch (error) {
        const preview = error.status === 422 && (await previewOf(call, file, options));
        if (error.status === 422 && !mine.aborted) reading = offer(upload, preview, how, true);
        throw error;
      }
    };
    if (!how.again) fill(form);
    const message = `Reading ${original.name}…`;
    load(open, { message, reveal: true, remedies: (error) => remedies(error, reading) });
  }

  return { node: [outcome, form], read, offer };
}

/** The means to read the explored data otherwise: `{node, reading}`. */
export function rereader(signal) {
  const { upload, preview, title, series, planned, exported } = workspace;
  if (upload) {
    const { node, offer } = reader(signal);
    return { node, reading: offer(upload, preview, { again: true }, false) };
  }
  const apply = (changes) => {
    const placed = series.map((one) => ({ ...one, ...changes }));
    explore({ title, series: placed, h: planned, exported }, { again: true });
  };
  return { reading: { options: series[0], takes: (name) => TIMING.includes(name), apply } };
}
