// The first view: take a file, or offer an example.

import { box, el, muted } from "../dom.js";
import { EXAMPLES } from "../examples.js";
import { explore, workspace } from "../workspace.js";
import { reader } from "./upload.js";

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
  const { node, read } = reader(signal);
  const input = el("input", {
    type: "file",
    class: "unseen",
    onchange() {
      if (input.files.length) read(input.files[0]);
      input.value = ""; // so that a mended file of the same name counts as a change
    },
  });
  if (workspace.dropped) read(workspace.dropped);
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
      el("span", { class: "muted" }, "CSV, TSV or Excel. Nothing is stored unless you ask."),
    ),
    node,
    el("h2", {}, "Or try a simulated example"),
    box("examples", EXAMPLES.map(exampleButton)),
  ];
}
