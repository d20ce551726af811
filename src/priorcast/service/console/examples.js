// Simulated series to try the console on. They are seeded, and so the same every time.

function normals(seed) {
  const uniform = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  return () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());
}

const times = (n, value) => Array.from({ length: n }, (_, i) => value(i));
const wave = (i, period, phase = 0) => Math.sin((2 * Math.PI * i) / period + phase);
const iso = (...parts) => new Date(Date.UTC(...parts)).toISOString();

function sales(noise = normals(20_240_611)) {
  let level = Math.log(420);
  const y = times(96, (i) => {
    level += 0.006 + 0.008 * noise();
    return Math.round(
      Math.exp(level + 0.15 * wave(i, 12, -1.4) + 0.06 * wave(i, 6) + 0.022 * noise()),
    );
  });
  return { y, ds: times(96, (i) => iso(2018, i).slice(0, 10)) };
}

function visits(noise = normals(77_001_234)) {
  const promotion = times(238, (i) => Number(i % 38 > 34));
  const week = [0, -20, 5, 30, 110, 190, -90];
  const y = times(210, (i) =>
    Math.round(600 + 0.4 * i + week[i % 7] + 240 * promotion[i] + 22 * noise()),
  );
  y[131] = 150;
  return {
    y,
    ds: times(210, (i) => iso(2025, 0, 6 + i).slice(0, 10)),
    x: { promotion: promotion.slice(0, 210) },
    x_future: { promotion: promotion.slice(210) },
  };
}

function load(noise = normals(31_415_926)) {
  let weather = 0;
  const y = times(504, (i) => {
    weather = 0.9 * weather + 0.5 * noise();
    const weekday = 4 * wave(i, 168, -0.6);
    return +(60 + 11 * wave(i, 24, -2.2) + 4 * wave(i, 12, -2.6) + weekday + weather).toFixed(1);
  });
  return { y, ds: times(504, (i) => iso(2025, 2, 3, i).slice(0, 19)) };
}

function cycle(noise = normals(16_180_339)) {
  let [last, before] = [0, 0];
  const y = times(200, (i) => {
    [last, before] = [1.6 * last - 0.88 * before + noise(), last];
    return +(50 + 0.05 * i + last + 0.5 * noise()).toFixed(2);
  });
  return { y };
}

export const EXAMPLES = [
  {
    name: "Monthly sales",
    about: "Eight years of growth, with a yearly season",
    h: 24,
    data: sales(),
  },
  {
    name: "Daily visits",
    about: "A weekly pattern, promotions and one bad day",
    h: 28,
    data: visits(),
  },
  { name: "Hourly load", about: "Three weeks of daily and weekly cycles", h: 48, data: load() },
  {
    name: "Drifting cycle",
    about: "No dates, and a cycle of uncertain length",
    h: 30,
    data: cycle(),
  },
];
