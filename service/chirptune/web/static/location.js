// What is shown is all in the address, as in `#/devices?search=meter`, so it can be shared.

import { queryString } from "./api.js";

export function place() {
  const [, path, query] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/);
  return { path, query: Object.fromEntries(new URLSearchParams(query)) };
}

export function go(path) {
  location.hash = `#/${path}`;
}

/** Change the present page's filters, with no new entry in the browser's history. */
export function setQuery(changes) {
  const { path, query } = place();
  const text = queryString({ ...query, offset: "", ...changes });
  history.replaceState(null, "", `#/${path}${text && "?"}${text}`);
  refresh();
}

export function refresh() {
  dispatchEvent(new Event("refresh"));
}
