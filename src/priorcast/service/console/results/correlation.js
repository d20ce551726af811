import { chart } from "../chart.js";
import { box, facts } from "../dom.js";
import { number } from "../format.js";
import { band, bars, line } from "../layers.js";
import { warnings } from "../notices.js";

/** `values` begin at lag 0, which is always 1 and so is left out. */
export function correlogram(title, values, bound) {
  const lags = values.map((_, lag) => lag).slice(1);
  const noise = { lo: [-bound, -bound], hi: [bound, bound] };
  return chart(
    title,
    [
      band("Chance", [0.5, lags.length + 0.5], noise, { tone: "muted", opacity: 0.14 }),
      bars("Correlation", lags, values.slice(1), 0.45),
    ],
    { x: { title: "Lag" } },
  );
}

export const SPECTRUM_AXES = {
  x: { title: "Frequency, in cycles a step" },
  y: { type: "log", exponentformat: "power", dtick: 1, hoverformat: ".3g" },
};

export function correlation(result) {
  const { suggested, bands, periodogram, stationarity } = result;
  return [
    facts([
      ["Periods found", suggested.periods.map(number).join(", ") || "None"],
      stationarity && ["Stationary (KPSS)", stationarity.stationary ? "Yes" : "No"],
      [
        "Suggested differences",
        `${suggested.differences}, and ${suggested.seasonal_differences} seasonal`,
      ],
      ["Suggested AR order", number(suggested.ar_order)],
    ]),
    box(
      "columns",
      correlogram("Autocorrelation (ACF)", result.acf, bands.white_noise),
      correlogram("Partial autocorrelation (PACF)", result.pacf, bands.white_noise),
    ),
    chart(
      "Spectrum (periodogram)",
      [line("Power", periodogram.frequency, periodogram.power, { tone: "accent" })],
      SPECTRUM_AXES,
    ),
    warnings(result),
  ];
}
