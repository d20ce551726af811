import { box, button } from "../dom.js";

/** Buttons through a list that is paged by cursor. `trail` holds the cursors that led here. */
export function pager(trail, next, go) {
  return (
    (trail.length > 0 || next) &&
    box(
      "controls",
      trail.length > 0 && button("Previous page", () => go(trail.slice(0, -1))),
      next && button("Next page", () => go([...trail, next])),
    )
  );
}
