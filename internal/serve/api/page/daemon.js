// Requests to the daemon.

const patience = 15_000;

// The link's token moves to this tab's storage: out of the address bar, and still
// there after a reload.
function takeToken() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  try {
    if (given) sessionStorage.setItem("token", given);
    history.replaceState(null, "", location.pathname);
    return sessionStorage.getItem("token") ?? "";
  } catch {
    return given ?? ""; // storage is turned off
  }
}

let token = takeToken();
addEventListener("hashchange", () => { token = takeToken(); });

// A Refusal is an error that the daemon sent.
export class Refusal extends Error {
  constructor({ error, kind }) {
    super(error);
    this.kind = kind;
  }
}

async function ask(url, options) {
  if (!/^\w+$/.test(token)) throw new Refusal({ error: "no token", kind: "unauthorized" });
  const response = await fetch(url, { ...options, headers: { Authorization: `Bearer ${token}`, ...options.headers } });
  if (!response.ok) throw new Refusal(await response.json());
  return response;
}

export const get = (path, params = {}, signal = AbortSignal.timeout(patience)) => ask(`v1/${path}?${new URLSearchParams(params)}`, { signal });

export async function post(path, body) {
  const options = { method: "POST", body: JSON.stringify(body), headers: { "Content-Type": "application/json" }, signal: AbortSignal.timeout(patience) };
  return (await ask(`v1/${path}`, options)).json();
}

export const getJSON = async (path, params) => (await get(path, params)).json();

// listen calls changed whenever the event stream says anything, until it ends.
// EventSource will not do, as it cannot send the token in a header.
export async function listen(changed, signal) {
  const reader = (await get("events", {}, signal)).body.getReader();
  while (!(await reader.read()).done) changed();
}
