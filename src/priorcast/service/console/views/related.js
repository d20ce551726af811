// The choice of the columns by which a file's series learn from one another.

import { checkbox, el, ticked } from "../dom.js";

/** `chosen`, and what `onchange` is given, are names of columns: [] for all series, null for none. */
export function relatedChoice(groupings, chosen, onchange) {
  const names = [...new Set([...groupings, ...(chosen ?? [])])];
  const changed = () => onchange(names.filter((_, i) => columns[i].checked));
  const columns = names.map((name) =>
    checkbox({ checked: chosen?.includes(name), onchange: changed }),
  );
  const any = checkbox({
    checked: chosen !== null,
    onchange: () => (any.checked ? changed() : onchange(null)),
  });
  return el(
    "fieldset",
    {},
    ticked(any, "Series learn from one another"),
    names.map((name, i) => ticked(columns[i], `Within each ${name}`)),
  );
}
