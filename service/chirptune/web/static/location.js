// What is shown is all in the address, as in `#/devices?search=meter`, so it can be shared.

import { queryString, token } from "./api.js";

export function place() {
  const [, path, query] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/);
  return { path, query: Object.fromEntries(new URLSearchParams(query)) };
}

/** `#token=…` signs in. A fragment is never sent to a server, and this one is not kept. */
export function takeTokenFromAddress() {
  if (!location.hash.startsWith("#token=")) return;
  token.set(new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get("token"));
  history.replaceState(null, "", "#/");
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
