// The addresses that were reserved or paid. They are read only while their card is open.

import { byId, emptyRow, fill, mono, row } from "./dom.js";
import { amount, shortened, userText } from "./format.js";
import { Pager } from "./pager.js";

export const addressesPager = new Pager("addresses", 8);

export function wireAddresses(changed) {
  addressesPager.wire(changed);
  byId("addresses-card").addEventListener("toggle", changed);
}

export const readAddresses = (wallet) => (byId("addresses-card").open ? addressesPager.read({ wallet }) : null);

export function showAddresses({ addresses, wallets }) {
  if (!addresses) {
    fill("addresses");
    byId("addresses-pager").hidden = true;
    return;
  }
  const rows = addresses.entries.map((address) => addressRow(address, wallets.length > 1));
  fill("addresses", ...(rows.length > 0 ? rows : [emptyRow("No addresses")]));
  addressesPager.show(addresses);
}

// describeReceipts says what an address has received, in blocks and pending. It knows no
// price, so it never says "Paid".
export function describeReceipts(confirmed, pending) {
  if (pending > 0) return { tone: "warn", mark: "…", words: [amount(pending), " pending"] };
  if (confirmed > 0) return { tone: "good", mark: "↓", words: ["Received"] };
  return { tone: "", mark: "○", words: ["Nothing received"] };
}

function addressRow(address, nameWallet) {
  const { tone, mark, words } = describeReceipts(address.received_sat, address.unconfirmed_sat);
  let role = "Receiving";
  if (address.reserved) role = "Reserved";
  if (address.change) role = "Change";
  return row({
    key: `${address.wallet} ${address.address}`,
    tone,
    mark,
    title: address.label ? userText(address.label) : mono(shortened(address.address)),
    figure: amount(address.received_sat),
    subtitle: [role, nameWallet && " · ", nameWallet && userText(address.wallet)],
    status: words,
    details: {
      Label: address.label && userText(address.label),
      Address: mono(address.address),
      Index: String(address.index),
    },
  });
}
