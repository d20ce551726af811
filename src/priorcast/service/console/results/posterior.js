// A posterior: each parameter's summary, histogram and trace, and the roots.

import { chart } from "../chart.js";
import { box, el, muted } from "../dom.js";
import { count, number, percent } from "../format.js";
import { axisOf, bars, colour, fan, line, trace } from "../layers.js";
import { warnings } from "../notices.js";
import { table } from "../table.js";
import { SPECTRUM_AXES } from "./correlation.js";

/** The widest central interval that a summary has. */
function interval({ quantiles }) {
  const levels = Object.keys(quantiles ?? {}).sort((a, b) => a - b);
  const [lo, hi] = [levels[0], levels.at(-1)];
  return { lo: quantiles?.[lo], hi: quantiles?.[hi], name: `${percent(hi - lo || null)} interval` };
}

function span(summary) {
  const { lo, hi } = interval(summary);
  return `${number(lo)} to ${number(hi)}`;
}

function draws([name, { histogram, trace: chains }]) {
  const { edges, density } = histogram;
  const centres = density.map((_, i) => (edges[i] + edges[i + 1]) / 2);
  const chain = (values, i) =>
    line(
      "",
      values.map((_, j) => j + 1),
      values,
      { tone: i % 2 ? "muted" : "accent", width: 0.8, opacity: 0.5 },
    );
  return box(
    "columns",
    chart(`Histogram of ${name}`, [bars("Density", centres, density)], {
      size: "short",
      bargap: 0.06,
      y: { visible: false },
    }),
    chart(`Trace of ${name}`, chains.map(chain), { size: "short", hovermode: false }),
  );
}

function roots({ complex, real, stationary_probability, share }) {
  const all = [
    ...complex.map((root, i) => ({ name: `Cycle ${i + 1}`, ...root })),
    ...real.map((modulus, i) => ({ name: `Real root ${i + 1}`, modulus })),
  ];
  const ends = all.map(({ modulus }) => interval(modulus));
  const middles = all.map(({ modulus }) => modulus.quantiles["0.5"] ?? modulus.mean);
  const whiskers = trace({
    name: "",
    mode: "markers",
    x: middles,
    y: all.map(({ name }) => name),
    marker: { color: colour("accent"), size: 9 },
    error_x: {
      array: ends.map(({ hi }, i) => hi - middles[i]),
      arrayminus: ends.map(({ lo }, i) => middles[i] - lo),
      color: colour("accent"),
    },
  });
  const limit = {
    type: "line",
    x0: 1,
    x1: 1,
    yref: "paper",
    y0: 0,
    y1: 1,
    line: { color: colour("warm"), width: 1, dash: "dot" },
  };
  const rows = all.map(({ name, modulus, period }) => [
    name,
    modulus.mean,
    span(modulus),
    period?.mean,
    period && span(period),
  ]);
  return (
    all.length > 0 && [
      el("h2", {}, "Roots"),
      muted(
        `The autoregression is stationary with probability ${percent(stationary_probability)}. ${percent(share)} of draws have these kinds of root.`,
      ),
      box(
        "columns",
        table(["Root", "Modulus", ends[0].name, "Period", ends[0].name], rows),
        chart("Root intervals; beyond ±1 is explosive", [whiskers], {
          size: all.length < 4 ? "short" : "",
          hovermode: "closest",
          shapes: [limit],
          x: { rangemode: "tozero" },
          y: { range: [all.length - 0.5, -0.5] },
        }),
      ),
    ]
  );
}

export function posterior(result) {
  const { fitted, spectrum, sampler } = result.posterior;
  const parameters = Object.entries(result.posterior).filter(
    ([, value]) => typeof value?.mean === "number",
  );
  const columns = sampler ? 6 : 4;
  const rows = parameters.map(([name, each]) =>
    [name, each.mean, each.sd, span(each), each.rhat, each.ess && Math.round(each.ess)].slice(
      0,
      columns,
    ),
  );
  const x = axisOf(result);
  const estimate = fitted
    ? fan(
        "Fitted",
        fitted.t.map((t) => x[t - result.t[0]]),
        fitted,
      )
    : [];
  return [
    warnings(result),
    chart(fitted ? "Series and fit" : "Series", [
      estimate,
      line("Value", x, result.y, { width: 1 }),
    ]),
    rows.length > 0 && [
      el("h2", {}, "Parameters"),
      sampler &&
        muted(
          `${count(sampler.chains, "chain")} of ${count(sampler.draws, "draw")}. They agree where R-hat is below about 1.01.`,
        ),
      table(
        [
          "Parameter",
          "Mean",
          "SD",
          interval(parameters[0][1]).name,
          "R-hat",
          "Effective draws",
        ].slice(0, columns),
        rows,
      ),
    ],
    result.posterior.roots && roots(result.posterior.roots),
    spectrum && chart("Spectrum", fan("Density", spectrum.frequency, spectrum), SPECTRUM_AXES),
    sampler && el("h2", {}, "Draws"),
    parameters.filter(([, { histogram }]) => histogram).map(draws),
  ];
}
