// How the score of a model depends on its discounts.

import { chart } from "../chart.js";
import { facts, muted } from "../dom.js";
import { number, words } from "../format.js";
import { colour, dots, line, plain, trace } from "../layers.js";
import { warnings } from "../notices.js";

export function surface(result) {
  const { discounts: names, grid, scores, guarded = [] } = result.surface;
  const best = names.map((name) => result.discounts[name]);
  const likelihood = result.criterion === "likelihood";
  const score = likelihood ? "Log likelihood" : "Mean squared error";
  const axis = (i) => ({ title: plain(`${words(names[i])} discount`), hoverformat: ".3f" });
  const curve = () => line(score, grid, scores, { tone: "accent", width: 2 });
  const mark = (y) => dots("Best", [best[0]], [y], { tone: "warm", size: 11 });

  /** The cells whose discounts were held back, and whose scores are therefore not their own. */
  function heldBack() {
    const cells = guarded.flatMap((row, i) =>
      [row].flat().flatMap((held, j) => (held ? [[grid[i], names[1] ? grid[j] : scores[i]]] : [])),
    );
    const [x, y] = [0, 1].map((axis) => cells.map((cell) => cell[axis]));
    return cells.length > 0 && dots("Held back", x, y, { tone: "muted", size: 4 });
  }

  function contours() {
    // Poor corners score so badly that they would take up the whole scale.
    const sorted = scores
      .flat()
      .filter((value) => value !== null)
      .sort((a, b) => a - b);
    const at = (share) => sorted[Math.floor(share * (sorted.length - 1))];
    const [start, end] = likelihood ? [at(0.3), at(1)] : [at(0), at(0.7)];
    return trace({
      type: "contour",
      name: "",
      x: grid,
      y: grid,
      z: scores,
      transpose: true,
      zhoverformat: ".2f",
      contours: { start, end, size: (end - start) / 14 },
      colorscale: [
        [0, colour("well")],
        [1, colour("accent")],
      ],
      reversescale: !likelihood,
      line: { color: colour("card"), width: 1 },
      colorbar: { thickness: 10, outlinewidth: 0, tickformat: ",.4~r" },
    });
  }

  const title = `${score} by discount`;
  return [
    facts([
      ...names.map((name, i) => [`${words(name)} discount`, number(best[i])]),
      [score, number(result.score)],
    ]),
    muted(
      "A discount near 1 remembers for long, and a lower one adapts sooner. The dot marks the best.",
    ),
    names.length === 1 &&
      chart(title, [curve(), heldBack(), mark(result.score)], {
        size: "tall",
        x: axis(0),
      }),
    names.length === 2 &&
      chart(title, [contours(), heldBack(), mark(best[1])], {
        size: "tall",
        hovermode: "closest",
        x: axis(0),
        y: { ...axis(1), showgrid: false },
      }),
    names.length > 2 && muted("A surface over three or more discounts cannot be drawn."),
    warnings(result),
  ];
}
