import { el } from "./dom.js";

/** A row of tabs that the arrow keys move along. */
export function tabs(names, chosen, onchoose) {
  const mark = (name) =>
    buttons.forEach((tab, i) => {
      tab.ariaSelected = names[i] === name;
      tab.tabIndex = names[i] === name ? 0 : -1;
    });
  const buttons = names.map((name, i) =>
    el(
      "button",
      {
        role: "tab",
        onclick() {
          mark(name);
          onchoose(name);
        },
        onkeydown({ key }) {
          const to = { ArrowLeft: i - 1, ArrowRight: i + 1, Home: 0, End: -1 }[key];
          if (to !== undefined) buttons.at(to % names.length).focus();
        },
      },
      name,
    ),
  );
  mark(chosen);
  return el("div", { class: "tabs", role: "tablist" }, buttons);
}
