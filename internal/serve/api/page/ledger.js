// The wallet's cards: the list of wallets, the balance and the history.

import { amount, byId, count, date, el, facts, fill, plain, plural } from "./text.js";

const addressesShown = 5;
const needsMempoolFlag = ["compact", "full"];

export function showWallets(wallets, chosen, status) {
  const options = wallets.map(({ name }) => new Option(plain(name), name));
  fill("wallet", new Option("All wallets", ""), ...options);
  // Asked for no wallet in particular, the node gives the default one's address.
  const payee = wallets.length > 1 && wallets.find(({ name }) => name === (chosen || "default"));
  fill("payee", payee ? `into ${plain(payee.name)}` : "");
  byId("wallet").hidden = wallets.length < 2;
  if (byId("wallet").value !== chosen) byId("wallet").value = chosen;
  byId("wallets-card").hidden = wallets.length < 2;
  fill("wallets-count", plural(wallets.length, "wallet"));
  fill("wallets", ...wallets.map((wallet) => walletRow(wallet, wallet.name === chosen, status)));
}

// doubtOf says why a balance that is scanned up to the tip may still be wrong, if it may.
function doubtOf(status) {
  if (status.stale) return "the latest block is old";
  if (!status.running) return "the node is not syncing";
  return status.peers.length ? "" : "there is no peer";
}

function walletRow(wallet, chosen, status) {
  const current = wallet.synced && !doubtOf(status);
  const progress = current ? "Synced" : wallet.synced ? "May be out of date" : `Scanned to block ${count(Math.max(wallet.height, 0))} of ${count(status.target)}`;
  const button = el("button", "wallet",
    el("bdi", "title clip", plain(wallet.name)), amount(wallet.confirmed_sat),
    el("span", `note clip ${current ? "" : "warn"}`, progress),
    el("span", "note status", ...(wallet.unconfirmed_sat ? [amount(wallet.unconfirmed_sat, true), " unconfirmed"] : [])));
  return el("li", "", Object.assign(button, { type: "button", value: wallet.name, ariaPressed: String(chosen) }));
}

export function showBalance(balance, status) {
  fill("confirmed", amount(balance.confirmed_sat));
  byId("confirmed").style.setProperty("--digits", byId("confirmed").textContent.length);
  fill("unconfirmed", amount(balance.unconfirmed_sat, true));
  fill("unconfirmed-note", `Unproven until mined, and not counted above${needsMempoolFlag.includes(status.mode) ? ". This method sees incoming payments only with --mempool all" : ""}`);
  fill("immature", amount(balance.immature_sat));
  byId("unconfirmed").parentElement.className = balance.unconfirmed_sat ? "warn" : "";
  byId("immature-box").hidden = !balance.immature_sat;
  fill("beyond-gap", amount(balance.beyond_gap_sat ?? 0));
  byId("beyond-gap-box").hidden = !balance.beyond_gap_sat;

  const block = `block ${count(Math.max(balance.height, 0))}`;
  const doubt = !balance.synced ? `May be incomplete: scanned only to ${block}` : doubtOf(status) && `May be out of date: as of ${block}, and ${doubtOf(status)}`;
  fill("balance-note", doubt || `As of ${block}`);
  byId("balance-note").classList.toggle("warn", doubt !== "");
}

export function showHistory({ entries, total, skip }) {
  const open = new Set([...byId("history").querySelectorAll("details[open]")].map((row) => row.dataset.txid));
  const rows = entries.toReversed().map((tx) => historyRow(tx, open.has(tx.txid)));
  fill("history", ...(rows.length ? rows : [el("li", "empty", "No transactions yet")]));
  const paged = entries.length < total;
  fill("history-count", paged ? `${count(skip + 1)}–${count(skip + entries.length)} of ${count(total)}` : total ? plural(total, "transaction") : "");
  byId("pager").hidden = !paged;
  byId("newer").disabled = skip === 0;
  byId("older").disabled = skip + entries.length >= total;
}

const whyUncounted = {
  conflicted: "Another transaction spent its coins. It does not count.",
  dropped: "Peers no longer hold it. It does not count unless it returns.",
};

function historyRow(tx, open) {
  const incoming = tx.net_sat > 0;
  const { tone, mark, status } = {
    confirmed: { tone: incoming ? "good" : "", mark: incoming ? "↓" : "↑", status: plural(tx.confirmations, "confirmation") },
    pending: { tone: "warn", mark: incoming ? "↓" : "↑", status: "Pending" },
    conflicted: { tone: "bad", mark: "×", status: "Conflicted" },
    dropped: { tone: "bad", mark: "×", status: "Dropped" },
  }[tx.status];
  const label = plain(tx.label ?? "");
  const icon = el("span", "mark", mark);
  icon.ariaHidden = "true";
  const row = el("details", "",
    el("summary", tone,
      icon, el("bdi", "title clip", label || (incoming ? "Incoming" : "Outgoing")), amount(tx.net_sat, true),
      el("span", "note clip", date(tx.time)), el("span", "note status", status)),
    el("dl", "facts", ...facts({
      Label: label,
      ID: el("span", "mono", tx.txid),
      "Paid to": tx.addresses.length > 0 && el("span", "mono", ...tx.addresses.slice(0, addressesShown).map((address) => el("p", "", address)),
        tx.addresses.length > addressesShown ? `and ${count(tx.addresses.length - addressesShown)} more` : null),
      Fee: tx.fee_sat !== undefined && amount(tx.fee_sat),
      Height: tx.block && count(tx.height),
      Block: tx.block && el("span", "mono", tx.block),
      Note: whyUncounted[tx.status],
    })));
  Object.assign(row.dataset, { txid: tx.txid, status: tx.status });
  row.open = open;
  return el("li", "", row);
}
