// Keeps the page current. Each round reads all that the page shows, and then draws it at
// once, so that "Synced" never stands beside an earlier balance. An event starts a round
// early; labels, progress and traffic have no events.

import { addressesPager, readAddresses, showAddresses, wireAddresses } from "./addresses.js";
import { showBalance } from "./balance.js";
import { connect, getJSON, listen, takeLink } from "./daemon.js";
import { byId, fill, notice } from "./dom.js";
import { date } from "./format.js";
import { historyPager, readHistory, showHistory, wireHistory } from "./history.js";
import { showNode, showState, stateOf } from "./node.js";
import { ordersPager, readOrders, showOrders, wireOrders } from "./orders.js";
import { outageOf, paused, slow } from "./outage.js";
import { pinOrder, readReceive, showReceive, wireReceive } from "./receive.js";
import { recall, remember } from "./storage.js";

const pollInterval = 1000;
const shortestRest = 100;

// After a round has taken this long, what is on the page no longer passes for current.
const slowRound = 3000;

let chosenWallet = recall("wallet"); // "" for all
let choices = 0; // counts what the reader has changed, which makes a round under way useless
let latest = null; // what the last whole round read
let stream = null;

let roundIsDue = false;
let endPause = () => {};

function wake() {
  roundIsDue = true;
  endPause();
}

function changed() {
  choices++;
  wake();
}

function chooseWallet(name) {
  chosenWallet = name;
  remember("wallet", name);
  for (const pager of [historyPager, ordersPager, addressesPager]) pager.rewind();
  // One wallet's money and address must not stand under another's name meanwhile.
  document.body.classList.add("switching");
  changed();
}

async function read() {
  await connect();
  const status = await getJSON("status");
  const wallets = await getJSON("wallets");
  if (chosenWallet && !wallets.some(({ name }) => name === chosenWallet)) chooseWallet("");
  const wallet = chosenWallet;
  const [balance, receive, orders, history, addresses] = await Promise.all([
    getJSON("balance", { wallet }),
    readReceive(wallet, wallets, status),
    readOrders(wallet),
    readHistory(wallet, status),
    readAddresses(wallet),
  ]);
  return { time: new Date(), status, wallets, wallet, balance, receive, orders, history, addresses };
}

function show(current) {
  const state = { ...latest, current };
  showBalance(state);
  showReceive(state);
  showOrders(state);
  showHistory(state);
  showAddresses(state);
  showNode(state);
  byId("main").hidden = false;
  document.body.classList.toggle("outdated", !current);
}

function showCurrent() {
  document.body.classList.remove("switching");
  show(true);
  showState(stateOf(latest.status));
  fill("outage");
}

function showOutage({ tone, text, title, advice }) {
  showState({ tone, text });
  const since = latest && ` What is below is from ${date(latest.time)}, and is not current.`;
  fill("outage", title && notice(tone, title, ...advice(), since));
  if (latest) show(false);
}

async function runRound() {
  const choicesBefore = choices;
  const slowTimer = setTimeout(() => showOutage(slow), slowRound);
  try {
    const fresh = await read();
    if (choices !== choicesBefore) return;
    latest = fresh;
    showCurrent();
    followEvents();
  } catch (error) {
    showOutage(outageOf(error));
  } finally {
    clearTimeout(slowTimer);
  }
}

function followEvents() {
  if (stream || document.hidden) return;
  stream = new AbortController();
  // If it fails, the rounds go on, and report a daemon that is gone.
  listen(wake, stream.signal).catch(() => {}).finally(() => {
    stream = null;
  });
}

const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

async function pause(roundTime) {
  // Resting about as long as it worked keeps a huge wallet's page from hogging the node.
  await sleep(Math.min(Math.max(roundTime, shortestRest), slowRound / 2));
  if (roundIsDue) return;
  await new Promise((resolve) => {
    endPause = resolve;
    setTimeout(resolve, pollInterval);
  });
}

byId("wallets").addEventListener("click", ({ target }) => {
  const name = target.closest("button")?.value;
  if (name) chooseWallet(name === chosenWallet ? "" : name);
});
wireReceive(changed);
wireOrders(changed, (id) => {
  pinOrder(id);
  changed();
});
wireHistory(changed);
wireAddresses(changed);
addEventListener("hashchange", () => {
  takeLink();
  changed();
});
document.addEventListener("visibilitychange", () => {
  // A browser allows a host six connections, so tabs out of sight give theirs up.
  if (document.hidden) stream?.abort();
  wake();
});

takeLink();
for (;;) {
  roundIsDue = false;
  const started = performance.now();
  if (!document.hidden) await runRound();
  if (document.hidden) showOutage(paused);
  await pause(performance.now() - started);
}
