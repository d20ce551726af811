// Overriding a series, a tag, or the rows of a file.

import { box, card, disclosure, el, field, muted, select } from "../../dom.js";
import { tidyTag } from "../../format.js";
import { panel } from "../../panel.js";
import { listOverrides, overrideForm } from "../overrides.js";
import { fileForm, outcomes } from "./uploads.js";

export function overridesStep(signal, { tag, id }) {
  const list = panel(signal);
  const refresh = () => listOverrides(list, signal, { tag }, refresh);
  const scopes = [
    ["ids", "One series"],
    ["tags", "All with a tag"],
  ];
  const scope = select(scopes, tag && !id ? "tags" : "ids");
  const name = el("input", { size: 16, required: true, value: id ?? tag });
  const whose = () => ({
    [scope.value]: [scope.value === "tags" ? tidyTag(name.value) : name.value.trim()],
  });
  const upload = { label: "Overrides file", verb: "Upload overrides", path: "v1/overrides" };
  const uploaded = (answer, reading) => {
    refresh();
    return outcomes(answer, reading, true);
  };
  refresh();
  return [
    card(
      "New override",
      muted("With a tag, a figure that you set is the group's total, and is shared in proportion."),
      overrideForm(signal, whose, refresh, [field("For", scope), field("Id or tag", name)]),
      disclosure(
        "Many, from a file",
        box(
          "stack",
          muted("Its columns are unique_id or tags, ds, until, value or percent, and note."),
          fileForm(signal, upload, uploaded),
        ),
      ),
    ),
    card("Overrides", list.node),
  ];
}
