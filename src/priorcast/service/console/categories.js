// A regressor of text is stored as a column of 0 and 1 for each category, such as promo=tv and
// promo=none (usual). People know it as one regressor.

const USUAL = / \(usual\)$/;
const sourceOf = (column) => column.split("=")[0];

/** The regressors of these columns, by name: null for a number, or else its columns by category. */
export function regressorsIn(columns) {
  const texts = new Set(columns.filter((each) => /=.* \(usual\)$/.test(each)).map(sourceOf));
  const found = new Map();
  for (const column of columns) {
    const name = sourceOf(column);
    if (name === column || !texts.has(name)) found.set(column, null);
    else {
      const category = column.slice(name.length + 1).replace(USUAL, "");
      found.set(name, (found.get(name) ?? new Map()).set(category, column));
    }
  }
  return found;
}

/** A stored series' `x`, with each category's columns as one column of text again. */
export function folded(x = {}) {
  const texts = (columns) => {
    const all = [...columns];
    return x[all[0][1]].map((_, i) => all.find(([, column]) => x[column][i] > 0.5)?.[0] ?? null);
  };
  const regressors = [...regressorsIn(Object.keys(x))];
  return Object.fromEntries(regressors.map(([name, of]) => [name, of ? texts(of) : x[name]]));
}

export const categoryLabel = (category) => (category === "" ? "(empty)" : String(category));
