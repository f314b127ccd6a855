// The daemon's HTTP API. The token lives as long as the tab does.

const TIMEOUT_MS = 3000;
const ACTION_TIMEOUT_MS = 15000; // an action waits for the journal

export class Refusal extends Error {
  constructor(status, cause) {
    super(cause);
    this.status = status;
  }
}

export function keepToken(token) {
  if (token) sessionStorage.setItem("token", token);
  else sessionStorage.removeItem("token");
}

export const keptToken = () => sessionStorage.getItem("token");

export function takeTokenFromAddress() {
  const given = location.hash.match(/^#token=(.+)$/);
  if (!given) return;
  history.replaceState(null, "", location.pathname + location.search);
  try {
    keepToken(decodeURIComponent(given[1]));
  } catch {
    keepToken(given[1]);
  }
}

export async function call(route, body, token = keptToken()) {
  if (token && !/^[ -~]+$/.test(token)) throw new Refusal(401, "not a token");
  const answer = await fetch(`api/v1/${route}`, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    cache: "no-store",
    signal: AbortSignal.timeout(body ? ACTION_TIMEOUT_MS : TIMEOUT_MS),
    headers: {
      ...(token && { Authorization: `Bearer ${token}` }),
      ...(body && { "Content-Type": "application/json" }),
    },
  });
  if (answer.ok) return answer.json();
  const refusal = await answer.json().catch(() => ({}));
  throw new Refusal(answer.status, refusal.error ?? answer.statusText);
}
