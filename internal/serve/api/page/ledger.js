// The wallet's cards: balance, history and receiving address.

import { amount, byId, count, date, el, facts, fill, plain, plural, sentence } from "./text.js";

export function showWallets(wallets, chosen) {
  const options = wallets.map(({ name }) => new Option(plain(name), name));
  fill("wallet", new Option("All wallets", ""), ...options);
  // Asked for no wallet in particular, the node gives the default one's address.
  const payee = wallets.length > 1 && wallets.find(({ name }) => name === (chosen || "default"));
  fill("payee", payee ? `into ${plain(payee.name)}` : "");
  byId("wallet").hidden = wallets.length < 2;
  if (byId("wallet").value !== chosen) byId("wallet").value = chosen;
}

export function showBalance(balance, status) {
  fill("confirmed", amount(balance.confirmed_sat));
  byId("confirmed").style.setProperty("--digits", byId("confirmed").textContent.length);
  fill("unconfirmed", amount(balance.unconfirmed_sat, true));
  fill("unconfirmed-note", status.mode === "compact" ? "Compact filters cannot see payments until they are mined" : "Unproven until mined, and not counted above");
  fill("immature", amount(balance.immature_sat));
  byId("unconfirmed").parentElement.className = balance.unconfirmed_sat ? "warn" : "";
  byId("immature-box").hidden = !balance.immature_sat;

  const block = `block ${count(Math.max(balance.height, 0))}`;
  const doubt = !balance.synced ? `May be incomplete: scanned only to ${block}` : status.stale ? `May be out of date: ${block} is old` : "";
  fill("balance-note", doubt || `As of ${block}`);
  byId("balance-note").classList.toggle("warn", doubt !== "");
}

export function showHistory({ entries, total, skip }, tip) {
  const open = new Set([...byId("history").querySelectorAll("details[open]")].map((row) => row.dataset.txid));
  const rows = entries.toReversed().map((tx) => historyRow(tx, tip, open.has(tx.txid)));
  fill("history", ...(rows.length ? rows : [el("li", "empty", "No transactions yet")]));
  const paged = entries.length < total;
  fill("history-count", paged ? `${count(skip + 1)}–${count(skip + entries.length)} of ${count(total)}` : total ? plural(total, "transaction") : "");
  byId("pager").hidden = !paged;
  byId("newer").disabled = skip === 0;
  byId("older").disabled = skip + entries.length >= total;
}

function historyRow(tx, tip, open) {
  const incoming = tx.net_sat > 0;
  const { tone, mark, status } = {
    confirmed: { tone: incoming ? "good" : "", mark: incoming ? "↓" : "↑", status: plural(Math.max(tip - tx.height + 1, 1), "confirmation") },
    pending: { tone: "warn", mark: incoming ? "↓" : "↑", status: "Pending" },
    conflicted: { tone: "bad", mark: "×", status: "Conflicted" },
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
      Height: tx.block && count(tx.height),
      Block: tx.block && el("span", "mono", tx.block),
      Note: tx.status === "conflicted" && "Another transaction spent its coins. It does not count.",
    })));
  Object.assign(row.dataset, { txid: tx.txid, status: tx.status });
  row.open = open;
  return el("li", "", row);
}

export function showAddress({ address, image, problem }) {
  byId("receive").hidden = !address;
  fill("no-address", address ? "" : sentence(problem));
  if (!address || address === byId("address").textContent) return;
  fill("address", ...address.match(/.{1,4}/g).map((group) => el("span", "", group)));
  URL.revokeObjectURL(byId("qr").src);
  byId("qr").src = URL.createObjectURL(image);
}

export async function copyAddress() {
  try {
    await navigator.clipboard.writeText(byId("address").textContent);
    fill("copy", "Copied");
  } catch {
    // Away from localhost, browsers keep the clipboard from pages without TLS.
    getSelection().selectAllChildren(byId("address"));
    fill("copy", "Selected: now copy");
  }
  setTimeout(() => fill("copy", "Copy address"), 2000);
}
