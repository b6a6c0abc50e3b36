// Requests to the daemon.
//
// The link from `spvnode run` holds the cookie, which ends with that run. The page trades
// it for a narrower token that outlasts restarts. While the daemon is away any program
// could take its port, so before each round of requests the other side must prove that it
// already knows the token.

import { recall, remember } from "./storage.js";

const readTimeout = 15_000;

// A Refusal is an error that the daemon sent. The page adds two kinds of its own:
// "no_token", and "stranger" for a program that does not know the token.
export class Refusal extends Error {
  constructor({ error, kind }) {
    super(error);
    this.kind = kind;
  }
}

let token = recall("token");
let daemonURL = recall("daemon"); // where the daemon said that it listens, at first contact

function setToken(value) {
  token = value;
  daemonURL = "";
  remember("token", token);
  remember("daemon", daemonURL);
}

// takeLink moves the link's token out of the address bar.
export function takeLink() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  history.replaceState(null, "", location.pathname);
  if (/^\w+$/.test(given ?? "")) setToken(given);
}

// connect must come before other requests, each time after a pause.
export async function connect() {
  if (!token) throw new Refusal({ error: "the page has no token", kind: "no_token" });
  const isCookie = !token.startsWith("spv_");
  if (isCookie) setToken((await post("tokens/page")).token);
  // Browsers offer no cryptography to a page from another machine without TLS. Whoever
  // could take the port there can also read the traffic.
  if (crypto.subtle) await checkProof();
}

const utf8 = (text) => new TextEncoder().encode(text);

const hex = (buffer) => [...new Uint8Array(buffer)].map((byte) => byte.toString(16).padStart(2, "0")).join("");

export const randomHex = (length) => hex(crypto.getRandomValues(new Uint8Array(length)));

async function checkProof() {
  const hash = await crypto.subtle.digest("SHA-256", utf8(token));
  const challenge = randomHex(16);
  const query = new URLSearchParams({ challenge, token_id: hex(hash).slice(0, 16) });
  const response = await fetch(`v1/hello?${query}`, { signal: AbortSignal.timeout(readTimeout) });
  if (!response.ok) throw await refusalIn(response);
  const hello = await response.json().catch(() => ({}));

  // A stranger could pass on the proof of a daemon that has moved to another port.
  const url = daemonURL || hello.url;
  const key = await crypto.subtle.importKey("raw", hash, { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
  const expected = await crypto.subtle.sign("HMAC", key, utf8(`spvnode hello ${url} ${challenge}`));
  if (hello.token_proof !== hex(expected)) throw new Refusal({ error: "the proof is wrong", kind: "stranger" });
  daemonURL = url;
  remember("daemon", daemonURL);
}

// refusalIn throws if the answer is not the daemon's, such as a proxy's error page.
const refusalIn = async (response) => new Refusal(await response.json());

async function send(path, options) {
  const sent = token;
  const response = await fetch(`v1/${path}`, { ...options, headers: { Authorization: `Bearer ${sent}` } });
  if (response.status === 401 && token === sent) setToken(""); // asking again would not help
  if (!response.ok) throw await refusalIn(response);
  return response;
}

export function get(path, parameters = {}, signal = AbortSignal.timeout(readTimeout)) {
  const given = Object.entries(parameters).filter(([, value]) => value !== "");
  return send(`${path}?${new URLSearchParams(given)}`, { signal });
}

export const getJSON = async (path, parameters) => (await get(path, parameters)).json();

// post has no time limit: a daemon that is slow still carries the request out.
export const post = async (path, body = {}) => (await send(path, { method: "POST", body: JSON.stringify(body) })).json();

// listen calls changed whenever the event stream says anything, until it ends.
// EventSource will not do, as it cannot send the token in a header.
export async function listen(changed, signal) {
  const reader = (await get("events", {}, signal)).body.getReader();
  while (!(await reader.read()).done) changed();
}
