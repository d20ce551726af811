// What charts are made of. A layer has a legend entry, and `traces(range)` for the x in view.

import { stamp } from "./format.js";
import { isLong, visible } from "./thinning.js";

export const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

export function tint(name, opacity) {
  const channels = colour(name)
    .match(/\w\w/g)
    .map((pair) => parseInt(pair, 16));
  return `rgba(${channels},${opacity})`;
}

/** Plotly reads a little HTML in its labels. */
export const plain = (text) => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);

/** Steps, or wall-clock times in the form of Plotly's ranges, which sorts as text. */
export const axisOf = ({ ds, t, y }) =>
  ds?.map((each) => stamp(each.slice(0, 19))) ?? t ?? y.map((_, i) => i + 1);

const pick = (values, indices) => indices.map((i) => values[i]);

function layer(name, mark, color, x, y, style) {
  const traces = (range) => {
    const kept = visible(x, y, y, range);
    return [{ name: plain(name), x: pick(x, kept), y: pick(y, kept), ...style(kept) }];
  };
  return { name, mark, color, long: isLong(x), traces };
}

export function line(name, x, y, style = {}) {
  const { tone = "ink", width = 1.4, dash, opacity = 1, shape, labels } = style;
  const color = tint(tone, opacity);
  const alone = (i) => (y[i - 1] ?? y[i + 1]) == null; // a line cannot show a value between gaps
  return layer(name, "stroke", color, x, y, (kept) => ({
    mode: kept.some(alone) ? "lines+markers" : "lines",
    line: { color, width: kept.length > 700 ? Math.min(width, 1) : width, dash, shape },
    hovertext: labels && pick(labels, kept),
    marker: { color, size: kept.map((i) => (alone(i) ? 5 : 0)), opacity: 1, line: { width: 0 } },
  }));
}

export function dots(name, x, y, { tone = "accent", size = 5, opacity = 1 } = {}) {
  const color = tint(tone, opacity);
  return layer(name, "dot", color, x, y, () => ({ mode: "markers", marker: { color, size } }));
}

export function bars(name, x, y, width, tone = "accent") {
  const color = tint(tone, 0.8);
  return layer(name, "area", color, x, y, () => ({ type: "bar", width, marker: { color } }));
}

export function band(name, x, { lo, hi }, { tone = "accent", opacity = 0.16, shape } = {}) {
  const color = tint(tone, opacity);
  const traces = (range) => {
    const kept = visible(x, lo, hi, range).filter((i) => lo[i] !== null && hi[i] !== null);
    const edge = (side, y) => ({
      name: `${name}, ${side}`,
      x: pick(x, kept),
      y: pick(y, kept),
      mode: "lines",
      line: { width: 0, color, shape },
      hoverinfo: name ? "all" : "skip",
    });
    if (kept.length === 1) {
      const bar = { ...edge("ends", lo), x: [x[kept[0]], x[kept[0]]], line: { width: 12, color } };
      return [{ ...bar, y: [lo[kept[0]], hi[kept[0]]] }];
    }
    return [edge("low", lo), { ...edge("high", hi), fill: "tonexty", fillcolor: color }];
  };
  return { name, mark: "area", color, long: isLong(x), traces };
}

/** An API band: its intervals, the widest palest, under its point forecast. */
export function fan(name, x, { yhat, intervals, counts, period }) {
  const levels = Object.keys(intervals).sort((a, b) => b - a);
  const shape = counts ? "hvh" : "linear"; // a count does not slope from one step to the next
  const shade = (level, i) =>
    band(`${level}%`, x, intervals[level], { opacity: i ? 0.22 : 0.14, shape });
  const style = { tone: "accent", width: 2, shape, labels: period };
  return [...levels.map(shade), line(name, x, yhat, style)];
}

/** A Plotly trace as it stands. */
export const trace = (data) => ({ traces: () => [data] });
