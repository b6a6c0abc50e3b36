// The balance, and the list of wallets from which the reader chooses one.

import { button, byId, el, fill, keyed } from "./dom.js";
import { amount, count, userText } from "./format.js";

// doubtAbout says why a balance may not be what the wallet has now, or returns "".
function doubtAbout(balance, { status, current }) {
  if (!current) return "Not current";
  if (!balance.synced && balance.height < status.target) {
    return `Incomplete: scanned to block ${count(Math.max(balance.height, 0))} of ${count(status.target)}`;
  }
  if (!status.running) return "May be out of date: the node is not syncing";
  if (status.peers.length === 0) return "May be out of date: the node has no peer";
  if (!balance.synced) return "May be out of date: waiting for peers to answer";
  if (status.stale) return "May be out of date: the latest block is old";
  return "";
}

export function showBalance(state) {
  const { balance, wallets, wallet } = state;
  const several = wallets.length > 1;
  fill("chosen", several && (wallet ? userText(wallet) : "All wallets"));
  fill("confirmed", amount(balance.confirmed_sat));
  byId("confirmed").style.setProperty("--digits", byId("confirmed").textContent.length);

  const doubt = doubtAbout(balance, state);
  fill("balance-note", doubt || `As of block ${count(Math.max(balance.height, 0))}`);
  byId("balance-note").classList.toggle("warn", doubt !== "");
  fill("apart", ...uncountedAmounts(balance, state.status));

  byId("wallets").hidden = !several;
  fill("wallets", ...wallets.map((each) => walletRow(each, state)));
}

function* uncountedAmounts(balance, status) {
  const box = (key, tone, title, figure, note) =>
    keyed(key, el("div", tone, el("dt", "", title), el("dd", "figure", figure), el("dd", "note", note)));

  const blindToMempool = ["compact", "full"].includes(status.mode);
  if (balance.unconfirmed_sat !== 0 || blindToMempool) {
    let note = "Unproven until mined, and not counted above";
    if (blindToMempool) note += ". This method sees incoming payments only with --mempool all";
    const tone = balance.unconfirmed_sat === 0 ? "" : "warn";
    yield box("unconfirmed", tone, "Unconfirmed", amount(balance.unconfirmed_sat, { signed: true }), note);
  }
  if (balance.immature_sat) {
    yield box("immature", "", "Immature", amount(balance.immature_sat), "Mined, under 100 confirmations");
  }
  if (balance.beyond_gap_sat) {
    yield box("beyond-gap", "warn", "Past the gap limit", amount(balance.beyond_gap_sat), "Not counted above");
  }
}

function walletRow(wallet, state) {
  const doubt = doubtAbout(wallet, state);
  const chosen = wallet.name === state.wallet;
  const pending = wallet.unconfirmed_sat !== 0
    && el("span", "status", amount(wallet.unconfirmed_sat, { signed: true }), " unconfirmed");
  const attributes = {
    value: wallet.name,
    "aria-pressed": chosen,
    title: chosen ? "Show all wallets" : "Show only this wallet",
  };
  return keyed(wallet.name, el("li", "", button("wallet", attributes,
    el("span", "line", el("span", "name", userText(wallet.name)), amount(wallet.confirmed_sat)),
    el("span", "line note", el("span", doubt ? "note warn" : "", doubt || "Synced"), pending))));
}
