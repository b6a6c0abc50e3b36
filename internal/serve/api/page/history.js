// The history, with its search.

import { byId, el, emptyRow, fill, mono, row } from "./dom.js";
import { amount, count, date, plural, sentence, shortened, userText } from "./format.js";
import { Pager } from "./pager.js";

const outputsShown = 5;
const typingPause = 200;

export const historyPager = new Pager("history", 8);

export function wireHistory(changed) {
  historyPager.wire(changed);
  let typing;
  byId("search").addEventListener("input", () => {
    historyPager.rewind();
    clearTimeout(typing);
    typing = setTimeout(changed, typingPause);
  });
}

// A search reads the whole history, so its result is kept until the ledger changes. Labels
// change without an event, so it is not kept for long.
const searchLifetime = 10_000;
let lastSearch = {};

export async function readHistory(wallet, status) {
  const search = byId("search").value.trim();
  if (!search) return historyPager.read({ wallet });
  const question = JSON.stringify([search, wallet, historyPager.skip, status.last_event, status.height]);
  if (question !== lastSearch.question || Date.now() - lastSearch.time > searchLifetime) {
    const result = await searchHistory(wallet, search);
    lastSearch = { question, time: Date.now(), result };
  }
  return lastSearch.result;
}

async function searchHistory(wallet, search) {
  try {
    return { ...(await historyPager.read({ wallet, search })), whyEmpty: "No transaction matches" };
  } catch (error) {
    if (error.kind !== "invalid") throw error;
    return { entries: [], skip: 0, total: 0, whyEmpty: sentence(error.message) };
  }
}

export function showHistory(state) {
  const { history } = state;
  const rows = history.entries.map((tx) => historyRow(tx, state));
  fill("history", ...(rows.length > 0 ? rows : [emptyRow(history.whyEmpty ?? "No transactions yet")]));
  historyPager.show(history);
}

// The words for each state but confirmed, and what they mean for the money.
const states = {
  in_mempool: ["Pending", ""],
  sending: ["Sending", "No peer has shown that it holds this yet."],
  unverified: ["Unverified", "Its block was undone, and no peer has shown that it holds it."],
  refused: ["Refused", "Peers would not take it. It does not count."],
  dropped: ["Dropped", "Peers no longer hold it. It does not count unless it returns."],
  expired: ["Expired", "No peer has held it for two weeks. It does not count."],
  replaced: ["Replaced", "Another pending transaction spends its coins. It does not count."],
  conflicted: ["Conflicted", "A block has another transaction that spends its coins. It does not count."],
};

function describeState(tx) {
  if (tx.status === "confirmed") return [plural(tx.confirmations, "confirmation"), ""];
  return states[tx.state] ?? [tx.status, ""];
}

// An output of nothing carries data, and pays nobody.
const recipientsOf = (tx) => tx.recipients.filter((recipient) => recipient.amount_sat > 0);

// movementOf tells a payment in or out from a move between the reader's own wallets.
function movementOf(tx) {
  const payers = tx.wallets.filter((wallet) => wallet.net_sat < 0);
  const payees = tx.wallets.filter((wallet) => wallet.net_sat > 0);
  const staysOurs = recipientsOf(tx).every((recipient) => recipient.wallet);
  const isTransfer = payers.length > 0 && payees.length > 0 && staysOurs;
  return { payers, payees, isTransfer };
}

function historyRow(tx, { wallet, wallets }) {
  const { payers, payees, isTransfer } = movementOf(tx);
  const incoming = tx.net_sat > 0;
  const counts = tx.status === "confirmed" || tx.status === "pending";
  // Among all wallets a transfer changes only the fee, which says little about it.
  const showMoved = isTransfer && !wallet;
  const moved = payees.reduce((sum, payee) => sum + payee.net_sat, 0);

  let mark = incoming ? "↓" : "↑";
  if (showMoved) mark = "⇄";
  if (!counts) mark = "×";
  let tone = incoming ? "good" : "";
  if (tx.status === "pending") tone = "warn";
  if (!counts) tone = "bad";

  let where = [];
  if (isTransfer) where = [" · ", ...names(payers), " → ", ...names(payees)];
  else if (wallets.length > 1) where = [" · ", ...names(tx.wallets)];

  const [status, meaning] = describeState(tx);
  const item = row({
    key: tx.txid,
    tone,
    mark,
    title: tx.label ? userText(tx.label) : titleOf(tx, isTransfer),
    figure: showMoved ? amount(moved) : amount(tx.net_sat, { signed: true }),
    subtitle: [date(tx.time), ...where],
    status: [status],
    details: detailsOf(tx, meaning),
  });
  item.dataset.status = tx.status;
  return item;
}

const names = (wallets) => wallets.flatMap(({ wallet }, index) => [index > 0 && ", ", userText(wallet)]);

function titleOf(tx, isTransfer) {
  if (isTransfer) return "Transfer";
  if (tx.net_sat > 0) return "Received";
  const [first, ...others] = recipientsOf(tx);
  if (!first?.address) return "Sent";
  return `Sent to ${shortened(first.address)}${others.length > 0 ? ` and ${count(others.length)} more` : ""}`;
}

function detailsOf(tx, meaning) {
  // What the payers' own wallets get back is change.
  const { payers, payees } = movementOf(tx);
  const toOtherWallets = tx.payments.filter((payment) => payees.some(({ wallet }) => wallet === payment.wallet));
  const paidTo = payers.length > 0 ? [...recipientsOf(tx), ...toOtherWallets] : [];
  return {
    Label: tx.label && userText(tx.label),
    "Paid to": listOf(paidTo, outputLine),
    "Received at": payers.length === 0 && listOf(tx.payments, outputLine),
    Wallets: tx.wallets.length > 1 && listOf(tx.wallets, walletLine),
    Fee: tx.fee_sat !== undefined && amount(tx.fee_sat),
    ID: mono(tx.txid),
    Height: tx.block && count(tx.height),
    Block: tx.block && mono(tx.block),
    Note: meaning,
    Reason: tx.reason && userText(tx.reason),
    "Lost to": tx.lost_to && mono(tx.lost_to),
  };
}

function outputLine({ address, amount_sat, wallet, label }) {
  const owner = wallet ? [" in ", userText(wallet)] : [];
  const purpose = label ? [" for ", userText(label)] : [];
  return el("div", "", el("p", "mono", address || "A script with no address"), amount(amount_sat), ...owner, ...purpose);
}

const walletLine = ({ wallet, net_sat }) => el("p", "", userText(wallet), " ", amount(net_sat, { signed: true }));

function listOf(items, line) {
  if (items.length === 0) return null;
  const more = items.length - outputsShown;
  return el("div", "", ...items.slice(0, outputsShown).map(line), more > 0 && `and ${count(more)} more`);
}
