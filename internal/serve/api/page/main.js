// Keeps the page current. Events say when the ledger has changed; the status is
// polled, as progress and traffic have no events.

import { Refusal, get, getJSON, listen } from "./daemon.js";
import { showBalance, showHistory, showWallets } from "./ledger.js";
import { showState, showStatus } from "./node.js";
import { readAddress, showAddress, wireReceive } from "./receive.js";
import { byId, date, el, fill, notice, sentence } from "./text.js";

const pageSize = 8;
const pollInterval = 1000;
const historyLifetime = 15_000; // not every change has an event: labels, for one

let view = { wallet: "", skip: 0 }; // replaced whenever the reader chooses another
let shown = {}; // the view, version and time of the history on the page
let lastHeard = null;
let stream = null;
let woken = false;
let resume = () => {};

function wake() {
  woken = true;
  resume();
}

function choose(change) {
  // One wallet's money and address must not stand under another's name meanwhile.
  if ("wallet" in change && change.wallet !== view.wallet) document.body.classList.add("switching");
  view = { ...view, ...change };
  wake();
}

async function readHistory({ wallet, skip }) {
  const response = await get("history", { wallet, skip, limit: pageSize });
  return { entries: await response.json(), total: Number(response.headers.get("X-Total-Count")), skip };
}

// refreshLedger reports whether it drew the view. If not, another round is due at once.
async function refreshLedger(status) {
  const wanted = view;
  const wallets = await getJSON("wallets");
  if (view !== wanted) return false;
  if (wanted.wallet && !wallets.some(({ name }) => name === wanted.wallet)) {
    choose({ wallet: "", skip: 0 });
    return false;
  }
  // Only the history is costly enough to keep. An address is reserved without an event.
  const version = JSON.stringify([status.last_event, status.height, wallets]);
  const kept = shown.view === wanted && shown.version === version && Date.now() - shown.time < historyLifetime;
  const [balance, history, address] = await Promise.all([
    getJSON("balance", { wallet: wanted.wallet }),
    kept ? null : readHistory(wanted),
    wallets.length ? readAddress(wanted.wallet) : { wallet: "", problem: "there is no address until something is watched" },
  ]);
  if (view !== wanted) return false;
  if (history && wanted.skip > 0 && !history.entries.length) {
    choose({ skip: 0 });
    return false;
  }
  showWallets(wallets, wanted.wallet, status);
  showBalance(balance, status);
  showAddress(address);
  if (history) {
    showHistory(history);
    shown = { view: wanted, version, time: Date.now() };
  }
  document.body.classList.remove("switching");
  return true;
}

async function refresh() {
  const status = await getJSON("status");
  // The ledger first, so that "Synced" never stands beside an earlier balance.
  if (!(await refreshLedger(status))) return;
  showStatus(status);
  lastHeard = new Date();
  fill("link");
  document.body.classList.remove("offline");
  byId("main").hidden = false;
  if (!stream) {
    stream = new AbortController();
    // If it fails, polling goes on, and reports a daemon that is gone.
    listen(wake, stream.signal).catch(() => {}).finally(() => { stream = null; });
  }
}

function showOutage(error) {
  const since = lastHeard ? ` What is below is from ${date(lastHeard)}.` : "";
  const run = el("code", "", "spvnode run");
  if (error.kind === "unauthorized") {
    showState("warn", "Locked");
    fill("link", notice("warn", "This page needs its link.", el("span", "", "Open the one that ", run, ` printed: it changes at each start.${since}`)));
  } else if (error instanceof Refusal) {
    showState("bad", "Failed");
    fill("link", notice("bad", "The daemon reports an error.", sentence(error.message) + since));
  } else if (error.name === "TimeoutError") {
    showState("warn", "Waiting");
    fill("link", notice("warn", "The daemon is slow to answer.", `It may be busy with a large import, or out of reach.${since}`));
  } else {
    showState("bad", "Offline");
    fill("link", notice("bad", "The daemon is not answering.", el("span", "", "See whether ", run, ` has stopped.${since}`)));
  }
  document.body.classList.add("offline");
  shown = {};
}

// A tab out of sight asks nothing, so neither it nor its title may go on saying "Synced".
function showPause() {
  showState("", "Paused");
  document.body.classList.add("offline");
}

const sleep = (ms) => new Promise((done) => setTimeout(done, ms));

byId("wallet").addEventListener("change", ({ target }) => choose({ wallet: target.value, skip: 0 }));
byId("newer").addEventListener("click", () => choose({ skip: Math.max(view.skip - pageSize, 0) }));
byId("older").addEventListener("click", () => choose({ skip: view.skip + pageSize }));
byId("wallets").addEventListener("click", ({ target }) => {
  const name = target.closest("button")?.value;
  if (name) choose({ wallet: name === view.wallet ? "" : name, skip: 0 });
});
wireReceive(() => choose({}));
addEventListener("hashchange", wake);
// A browser allows a host six connections, so tabs out of sight give theirs up.
document.addEventListener("visibilitychange", () => (document.hidden ? stream?.abort() : wake()));

for (;;) {
  woken = false;
  const started = performance.now();
  if (!document.hidden) await refresh().catch(showOutage);
  if (document.hidden) showPause();
  // Resting as long as it worked keeps a huge wallet's page from hogging the node.
  await sleep(Math.max(performance.now() - started, 100));
  if (!woken) await new Promise((done) => { resume = done; setTimeout(done, pollInterval); });
}
