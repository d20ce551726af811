// A stored series' export, as data to explore. It is no table, so the console reads it itself.

import { folded } from "../../categories.js";

const isListOf = (list, type) =>
  Array.isArray(list) && list.every((each) => each === null || typeof each === type);

/** A file's name without its endings, as an id. */
export const stemOf = (name) => name.replace(/(?<=.)(\.[a-z]\w{1,6})?(\.gz)?$/i, "").slice(0, 190);

export function seriesIn(id, { y, ds, x, censored, freq, timezone }) {
  return { id, y, ds: ds ?? undefined, x: folded(x), censored, freq, timezone };
}

/** The export that a file holds, or null if it holds something else. */
export async function exportIn(file) {
  if (!/^\s*\{/.test(await file.slice(0, 100).text())) return null;
  const body = await new Response(file).json().catch(() => null);
  if (!body?.model?.type || !Array.isArray(body.y)) return null;
  const columns = [body.y, ...Object.values((body.x ??= {}))];
  const dated = isListOf(body.ds ?? [], "string") && !body.ds?.includes(null);
  if (dated && columns.every((column) => isListOf(column, "number"))) return body;
  throw Object.assign(new Error(`${file.name} is a damaged export. Save it again.`), {
    status: 422,
  });
}
