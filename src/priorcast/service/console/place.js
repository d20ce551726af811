// A page's place: what has been chosen on it, which the address holds. Any text fits in a query.

const ITEM = "priorcast-place-";

export const section = () => location.hash.slice(2).split("?")[0];
export const place = () => Object.fromEntries(new URLSearchParams(location.hash.split("?")[1]));

/** The address of a place. What is null, undefined or false is left out. */
export function address(to, chosen = {}) {
  const given = Object.entries(chosen).filter(([, value]) => value != null && value !== false);
  return `#/${to}${given.length ? `?${new URLSearchParams(given)}` : ""}`;
}

export const linkTo = (to, id) => address(to, { id });

/** A step of the weekly round, with what has been chosen there. */
export const roundLink = (step, chosen) => address("round", { step, ...chosen });

/** Note the page's place without drawing it again. Back undoes a `move`, and passes over the rest. */
export function remember(chosen, { move = false, at = section() } = {}) {
  const link = address(at, chosen);
  if (link !== location.hash) history[move ? "pushState" : "replaceState"](null, "", link);
  sessionStorage.setItem(ITEM + at, link);
}

/** Where the user last was in a section, for as long as the browser's tab is open. */
export const lastPlace = (at) => sessionStorage.getItem(ITEM + at) ?? address(at);

/** A number of steps from an address, which anyone may have typed. */
export const stepsIn = (text, usual) => (/^[1-9]\d*$/.test(text) ? +text : usual);
