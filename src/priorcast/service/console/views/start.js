// The first view: take a file, or offer an example.

import { box, el, muted, note } from "../dom.js";
import { EXAMPLES } from "../examples.js";
import { place } from "../place.js";
import { explore, kept, workspace } from "../workspace.js";
import { reader } from "./reading/reader.js";

function sparkline(y) {
  const [svg, path] = ["svg", "polyline"].map((tag) =>
    document.createElementNS("http://www.w3.org/2000/svg", tag),
  );
  const [low, high] = [Math.min(...y), Math.max(...y)];
  svg.setAttribute("viewBox", `0 ${-high - 1} ${y.length} ${high - low + 2}`);
  svg.setAttribute("preserveAspectRatio", "none");
  svg.ariaHidden = true;
  path.setAttribute("points", y.map((value, i) => `${i},${-value}`).join(" "));
  svg.append(path);
  return svg;
}

function exampleButton({ name, about, h, data }) {
  const series = [{ id: name.toLowerCase().replace(" ", "-"), ...data }];
  return el(
    "button",
    { onclick: () => explore({ title: name, series, h }) },
    sparkline(data.y.slice(-150)),
    el("strong", {}, name),
    el("span", { class: "muted" }, about),
  );
}

export function startView(signal) {
  const [{ node, read }, wanted] = [reader(signal), place()];
  const open = (file, options) =>
    read(file, options, { place: file.name === wanted.data ? wanted : {} });
  const source = wanted.data && kept(wanted.data);
  const input = el("input", {
    type: "file",
    class: "unseen",
    onchange() {
      if (input.files.length) open(input.files[0]);
      input.value = ""; // so that a mended file of the same name counts as a change
    },
  });
  if (workspace.dropped) open(workspace.dropped);
  else if (source?.file) open(source.file, source.options);
  else if (source) queueMicrotask(() => explore(source, { place: wanted }));
  workspace.dropped = null;
  return [
    box(
      "welcome",
      el("h1", {}, "See where your numbers are going"),
      muted("A forecast with intervals, from a column of values and, if you have them, dates."),
    ),
    el(
      "label",
      { class: "drop" },
      input,
      el("strong", {}, "Drop a file here, or choose one"),
      el(
        "span",
        { class: "muted" },
        "CSV, Excel, Parquet or a series' export. Nothing is stored unless you ask.",
      ),
    ),
    wanted.data && !source && note(`Open ${wanted.data} again to go on where you were.`),
    node,
    el("h2", {}, "Or try a simulated example"),
    box("examples", EXAMPLES.map(exampleButton)),
  ];
}
