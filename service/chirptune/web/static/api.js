// The REST API. Addresses are relative, so that a proxy may serve the dashboard under any path.

const TOKEN_KEY = "chirptune-token";
const TIMEOUT_MS = 60_000;
const PATIENCE_MS = 1_000;

export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** It is kept for this tab only. */
export const token = {
  get: () => sessionStorage.getItem(TOKEN_KEY),
  // A header takes only these characters. A token that had others is refused in the usual way.
  set: (value) => sessionStorage.setItem(TOKEN_KEY, value.trim().replace(/[^ -~]/g, "?")),
  forget: () => sessionStorage.removeItem(TOKEN_KEY),
};

export function get(path, query = {}) {
  return send("GET", `${path}?${queryString(query)}`);
}

const slowRequests = new Map();

/** For what can take seconds on a large fleet: the latest answer so far, or null. */
export async function getIfReady(path, query) {
  const address = `${path}?${queryString(query)}`;
  // Each path keeps only its latest query.
  if (slowRequests.get(path)?.address !== address) slowRequests.set(path, { address, answer: null });
  const slow = slowRequests.get(path);
  slow.request ??= send("GET", address)
    .then((answer) => (slow.answer = answer))
    .finally(() => (slow.request = null));
  await Promise.race([slow.request, new Promise((resolve) => setTimeout(resolve, PATIENCE_MS))]);
  return slow.answer;
}

export async function send(method, path, body) {
  const headers = token.get() ? { Authorization: `Bearer ${token.get()}` } : {};
  const request = { method, headers, body: JSON.stringify(body) };
  let response;
  try {
    response = await fetch(`api/v1/${path}`, {
      ...request,
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
  } catch {
    throw new ApiError(0, "chirptune does not answer");
  }
  const answer = await response.json().catch(() => null);
  if (response.ok && (answer || method === "DELETE")) return answer;
  throw new ApiError(response.status, answer?.detail ?? `the answer was HTTP ${response.status}`);
}

/** Empty values are left out. */
export function queryString(query) {
  const given = Object.entries(query).filter(([, value]) => (value ?? "") !== "");
  return new URLSearchParams(given).toString();
}
