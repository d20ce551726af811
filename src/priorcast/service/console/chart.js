// Charts. Titles and legends are ordinary text in the page, and Plotly draws the rest.

import { box, el, fill } from "./dom.js";
import { colour } from "./layers.js";
import { failure } from "./panel.js";

const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "autosize" };
let library;

/** Five megabytes, so the page does not wait for it. */
export function loadPlotly() {
  library ??= new Promise((resolve, reject) => {
    const onerror = () => {
      library = null;
      reject(new Error("The chart library did not load. Reload the page."));
    };
    const onload = () => resolve(window.Plotly);
    document.head.append(el("script", { src: "console/plotly.min.js", onload, onerror }));
  });
  return library;
}

function layoutOf({ x = {}, y = {}, ...more }) {
  const axis = ({ title, ...rest }) => ({
    automargin: true,
    zeroline: false,
    gridcolor: colour("well"),
    linecolor: colour("rule"),
    title: { text: title, standoff: 8, font: { size: 12 } },
    ...rest,
  });
  return {
    margin: { l: 44, r: 8, t: 10, b: 26 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: colour("muted") },
    paper_bgcolor: colour("card"),
    plot_bgcolor: colour("card"),
    showlegend: false,
    hovermode: "x unified",
    hoverlabel: {
      bordercolor: colour("rule"),
      bgcolor: colour("card"),
      font: { color: colour("ink") },
    },
    // On a touch screen, dragging must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    xaxis: axis({
      showgrid: false,
      showline: true,
      spikethickness: 1,
      spikecolor: colour("muted"),
      ...x,
    }),
    yaxis: axis({ fixedrange: true, hoverformat: ",.5~r", ...y }),
    ...more,
  };
}

function legend(layers) {
  const named = new Map(layers.filter(({ name }) => name).map((each) => [each.name, each]));
  return (
    named.size > 1 &&
    box(
      "legend",
      [...named.values()].map(({ name, mark, color }) => {
        const swatch = el("i", { class: mark });
        swatch.style.background = color;
        return el("span", {}, swatch, name);
      }),
    )
  );
}

/** Draws while it is in the page, follows its width, and frees Plotly's state when it leaves. */
class Plot extends HTMLElement {
  async connectedCallback() {
    const Plotly = await loadPlotly().catch((error) => void fill(this, failure(error)));
    if (!Plotly || !this.isConnected) return;
    const [area, layout] = [this.firstChild, layoutOf(this.layout)];
    const draw = () => {
      const range = layout.xaxis.autorange ? null : layout.xaxis.range;
      const traces = this.layers.flatMap((layer) => layer.traces(range));
      const first = traces[0]?.x?.[0];
      // Plotly would take a year for a number, and mark 2,024.5 on the axis.
      if (typeof first === "string" && /^\d{4}$/.test(first)) layout.xaxis.type ??= "date";
      return Plotly.react(area, traces, layout, CONFIG);
    };
    await draw();
    if (!this.isConnected) return;
    if (this.layers.some(({ long }) => long)) area.on("plotly_relayout", draw);
    let width = area.clientWidth;
    this.watcher = new ResizeObserver(() => {
      if (area.clientWidth && area.clientWidth !== width) Plotly.relayout(area, { autosize: true });
      width = area.clientWidth;
    });
    this.watcher.observe(area);
  }

  disconnectedCallback() {
    this.watcher?.disconnect();
    window.Plotly?.purge(this.firstChild);
  }
}
customElements.define("priorcast-plot", Plot);

/** `size` is "tall", "short" or absent; `x` and `y` are axes, and the rest is Plotly's layout. */
export function chart(title, parts, { size = "", ...layout } = {}) {
  const layers = parts.flat(Infinity).filter(Boolean);
  const area = el("div", { class: `plot ${size}`, role: "img", "aria-label": `Chart: ${title}` });
  return el(
    "figure",
    {},
    el("figcaption", {}, el("h3", {}, title), legend(layers)),
    Object.assign(el("priorcast-plot", {}, area), { layers, layout }),
  );
}
