// The orders, with their states.

import { button, byId, el, emptyRow, fill, mono, row } from "./dom.js";
import { amount, date, plural, userText } from "./format.js";
import { Pager } from "./pager.js";

export const ordersPager = new Pager("orders", 5);

const states = {
  unpaid: { tone: "", mark: "○", name: "Unpaid" },
  partial: { tone: "warn", mark: "◐", name: "Partly paid" },
  confirming: { tone: "warn", mark: "…", name: "Confirming" },
  paid: { tone: "good", mark: "✓", name: "Paid" },
  expired: { tone: "bad", mark: "×", name: "Expired" },
};

// describeOrder returns an order's tone and mark, and its state in words.
export function describeOrder(order) {
  const { tone, mark, name } = states[order.state] ?? { tone: "", mark: "○", name: order.state };
  const words = [name];
  if (order.late) words.push(", late");
  if (order.received_sat > order.amount_sat) words.push(", ", amount(order.received_sat - order.amount_sat), " too much");
  if (order.received_sat > 0 && order.received_sat < order.amount_sat) {
    words.push(", ", amount(order.amount_sat - order.received_sat), " missing");
  }
  return { tone, mark, words };
}

// wireOrders has showCode called with the ID of an order whose QR code the reader asks for.
export function wireOrders(changed, showCode) {
  ordersPager.wire(changed);
  byId("order-state").addEventListener("change", () => {
    ordersPager.rewind();
    changed();
  });
  byId("orders").addEventListener("click", ({ target }) => {
    if (target.matches("button")) showCode(target.value);
  });
}

export async function readOrders(wallet) {
  const state = byId("order-state").value;
  return { ...(await ordersPager.read({ wallet, state })), filtered: state !== "" };
}

export function showOrders({ orders, wallets }) {
  byId("orders-card").hidden = orders.total === 0 && !orders.filtered;
  const rows = orders.entries.map((order) => orderRow(order, wallets.length > 1));
  fill("orders", ...(rows.length > 0 ? rows : [emptyRow("No order is in this state")]));
  ordersPager.show(orders);
}

function orderRow(order, nameWallet) {
  const { tone, mark, words } = describeOrder(order);
  const item = row({
    key: order.id,
    tone,
    mark,
    title: userText(order.label || order.id),
    figure: amount(order.amount_sat),
    subtitle: [date(order.created), nameWallet && " · ", nameWallet && userText(order.wallet)],
    status: words,
    details: {
      Label: order.label && userText(order.label),
      ID: userText(order.id),
      Address: el("div", "", el("p", "mono", order.address), button("", { value: order.id }, "Show QR code")),
      Received: amount(order.received_sat),
      Needs: plural(order.confirmations, "confirmation"),
      Expires: order.expires && date(order.expires),
      Payments: order.txids.length > 0 && el("div", "", ...order.txids.map((txid) => el("p", "", mono(txid)))),
    },
  });
  item.dataset.state = order.state;
  return item;
}
