// From a file of stock to what to order.

import { asCsv } from "../../csv.js";
import { box, button, card, download, el, facts, muted, numberInput } from "../../dom.js";
import { number, share, step } from "../../format.js";
import { failures, warnings } from "../../notices.js";
import { linkTo } from "../../place.js";
import { table } from "../../table.js";
import { plainly } from "../../wording.js";
import { fileForm } from "./uploads.js";

const LISTED = 500;

/** An item's row of the file, with the columns of the service's own CSV. */
function record({ id, error, t, ds, warnings, ...figures }) {
  return error
    ? { unique_id: id, error: plainly(error) }
    : { unique_id: id, ...figures, ds: ds ?? t };
}

function report(answer, reading) {
  const good = answer.results.filter(({ error }) => !error);
  const bad = answer.results.filter(({ error }) => error);
  const ordered = good.filter(({ quantity }) => quantity > 0);
  const save = () => download("orders.csv", asCsv([...good, ...bad].map(record)), "text/csv");
  const warned = good.some(({ warnings }) => warnings.length);
  const right = ["Order", "Chance of running out", "Demand met"];
  const headings = [
    "Series",
    "Order",
    "Arrives",
    "Expected demand",
    "Order up to",
    ...right.slice(1),
  ];
  const row = (one) => [
    el("a", { href: linkTo("series", one.id) }, one.id),
    el("strong", {}, one.quantity.toLocaleString("en")),
    step(one),
    one.demand,
    one.order_up_to,
    share(one.stockout_probability),
    share(one.fill_rate),
    ...(warned ? [one.warnings.map(plainly).join(" ")] : []),
  ];
  return [
    facts([
      ["Items to order", `${number(ordered.length)} of ${number(answer.results.length)}`],
      ["Units", number(ordered.reduce((sum, { quantity }) => sum + quantity, 0))],
      bad.length > 0 && ["Rows that failed", number(bad.length)],
    ]),
    failures(answer.results, { numbered: true, reading }),
    warnings(answer, reading),
    good.length > 0 && [
      table([...headings, ...(warned ? ["Warnings"] : [])], good.slice(0, LISTED).map(row), {
        right,
      }),
      good.length > LISTED && muted(`These are the first ${LISTED} items. The file has all.`),
      box("controls", button("Save orders.csv", save)),
    ],
  ];
}

export function ordersStep(signal) {
  const fields = [
    ["Lead time", numberInput({ name: "lead_time", min: 0, step: 1 })],
    ["Steps between orders", numberInput({ name: "review", min: 1, step: 1, placeholder: 1 })],
    [
      "Service level, %",
      numberInput({ name: "service_level", min: 50, max: 99.99, placeholder: 95 }),
    ],
  ];
  const form = {
    label: "Stock file",
    verb: "Work out orders",
    path: "v1/orders",
    fields,
    stores: false,
  };
  return card(
    "What to order",
    muted(
      "A row for each item, with unique_id and on_hand. What is due in one step, two and so on goes " +
        "in on_order_1, on_order_2. It may also have lead_time, review, service_level, pack and " +
        "minimum. The boxes serve for rows that leave them out, and times are in steps.",
    ),
    fileForm(signal, form, report),
  );
}
