// The card that shows an address to pay: the wallet's next one, or one that is reserved.

import { describeReceipts } from "./addresses.js";
import { Refusal, connect, get, getJSON, post, randomHex } from "./daemon.js";
import { byId, el, fill } from "./dom.js";
import { amount, sentence, toSatoshis, userText } from "./format.js";
import { describeOrder } from "./orders.js";

// A longer link makes a code too dense for a phone to read from this card.
const longestLinkInCode = 300;

// A wallet that is further behind than this is still searching its past.
const blocksBehindAtTip = 6;

// What the reader reserved, which stays on the card until they dismiss it, whichever wallet
// they choose: { orderID }, or { reservation } for an address without a price.
let pinned = null;

let shown = {}; // what the card shows
let lastCode = {}; // the latest QR code, with the link in it

// payeeOf returns the wallet that the node pays into when it is given this name.
function payeeOf(name, wallets) {
  if (wallets.length === 1) return wallets[0];
  return wallets.find((wallet) => wallet.name === (name || "default"));
}

export async function readReceive(name, wallets, status) {
  const payment = pinned ? await readPinned() : await readNextAddress(payeeOf(name, wallets), wallets, status);
  if (!payment.address) return payment;
  const leavesOutLabel = payment.uri.length > longestLinkInCode;
  const link = leavesOutLabel ? payment.uri.replace(/[?&]label=[^&]*/, "") : payment.uri;
  if (link !== lastCode.link) lastCode = { link, image: await (await get("address/qr", { uri: link })).blob() };
  const note = leavesOutLabel ? "The label is too long for the code, which leaves it out." : "";
  return { ...payment, image: lastCode.image, note };
}

async function readNextAddress(payee, wallets, status) {
  if (wallets.length === 0) return { note: "There is no address until something is watched." };
  if (!payee) return { note: "Choose the wallet to be paid." };
  const wallet = payee.name;
  const searchingPast = payee.height <= 0 || payee.height < status.target - blocksBehindAtTip;
  if (!payee.synced && searchingPast) {
    const note = "There is no address until this wallet’s scan has ended, as the next one may have been paid before.";
    return { wallet, canReserve: true, note };
  }
  try {
    const { address } = await getJSON("address", { wallet });
    return { wallet, canReserve: true, address, uri: `bitcoin:${address}` };
  } catch (error) {
    if (error.kind !== "invalid" && error.kind !== "not_found") throw error;
    return { wallet, note: sentence(error.message) };
  }
}

async function readPinned() {
  const { orderID, reservation } = pinned;
  try {
    if (orderID) {
      const order = await getJSON("order", { id: orderID });
      return { ...order, title: "Order", progress: describeOrder(order) };
    }
    const paid = await getJSON("wait", { target: reservation.address, confirmations: 1, timeout: 0 });
    const progress = describeReceipts(paid.received_sat, paid.arriving_sat);
    if (paid.received_sat > 0 && paid.arriving_sat === 0) progress.words.push(" ", amount(paid.received_sat));
    return { ...reservation, title: "Reserved address", progress };
  } catch (error) {
    if (error.kind !== "not_found") throw error;
    pinned = null; // its wallet was removed
    return { note: sentence(error.message) };
  }
}

export function showReceive({ receive, wallets }) {
  const { address, image, wallet, progress } = receive;
  fill("receive-title", receive.title ?? "Receive");
  fill("payee", ...(wallet && wallets.length > 1 ? ["into ", userText(wallet)] : []));
  fill("receive-note", receive.note);
  fill("address", ...(address?.match(/.{1,4}/g) ?? []).map((group) => el("span", "", group)));
  if (image && image !== shown.image) {
    URL.revokeObjectURL(byId("qr").src);
    byId("qr").src = URL.createObjectURL(image);
  }
  if (progress) {
    fill("reserved-note",
      el("p", "line", el("span", "name", userText(receive.label)), receive.amount_sat > 0 && amount(receive.amount_sat)),
      el("p", `pill ${progress.tone}`, el("span", "", ...progress.words)));
  }

  const hadFocus = byId("receive-card").contains(document.activeElement);
  byId("receive").hidden = !address;
  byId("order").hidden = !receive.canReserve;
  byId("reserved").hidden = !progress;
  const changedRole = Boolean(progress) !== Boolean(shown.progress);
  if (hadFocus && changedRole) byId(progress ? "order-done" : "order-label").focus();
  shown = receive;
}

// The order being asked for. If no answer comes, the same request has the same ID again,
// and so gets the same order.
let unanswered = {};

function orderIDFor(request) {
  const text = JSON.stringify(request);
  if (text !== unanswered.text) unanswered = { text, id: `page-${randomHex(6)}` };
  return unanswered.id;
}

const hasPrice = () => byId("order-amount").value.trim() !== "";

async function reserve() {
  const request = { wallet: shown.wallet, label: byId("order-label").value.trim() };
  if (!hasPrice()) {
    await connect();
    const reservation = await post("addresses", { ...request, require_scan: true });
    return { reservation: { ...reservation, ...request } };
  }
  request.amount_sat = toSatoshis(byId("order-amount").value);
  request.expires_in_seconds = Number(byId("order-expiry").value);
  await connect();
  const order = await post("orders", { ...request, id: orderIDFor(request) });
  unanswered = {};
  return { orderID: order.id };
}

function explainFailure(error) {
  if (error instanceof Refusal) return sentence(error.message);
  if (hasPrice()) return "The daemon did not answer. Try again: that cannot make the order twice.";
  return "The daemon did not answer. If it reserved an address all the same, that is among the addresses below.";
}

let submitting = false;

function showForm() {
  const action = hasPrice() ? "Create order" : "Reserve an address";
  fill("order-submit", submitting ? "Waiting for the node…" : action);
  byId("order-submit").ariaDisabled = String(submitting);
  byId("order-expiry").disabled = !hasPrice();
}

async function submit(changed) {
  if (submitting) return;
  submitting = true;
  showForm();
  fill("order-problem");
  try {
    pinned = await reserve();
    byId("order").reset();
    changed();
  } catch (error) {
    fill("order-problem", explainFailure(error));
  }
  submitting = false;
  showForm();
}

async function copy(button, text) {
  const captionTime = 2000;
  button.dataset.caption ??= button.textContent;
  try {
    await navigator.clipboard.writeText(text);
    button.textContent = "Copied";
  } catch {
    // Away from localhost, browsers keep the clipboard from pages without TLS.
    getSelection().selectAllChildren(byId("address"));
    button.textContent = "Address selected: now copy";
  }
  setTimeout(() => {
    button.textContent = button.dataset.caption;
  }, captionTime);
}

export function pinOrder(orderID) {
  pinned = { orderID };
  byId("receive-card").scrollIntoView({ block: "nearest" });
}

// wireReceive sets up the card's controls. They call changed when it must be read again.
export function wireReceive(changed) {
  byId("copy").addEventListener("click", ({ target }) => copy(target, shown.address));
  byId("copy-link").addEventListener("click", ({ target }) => copy(target, shown.uri));
  byId("order-amount").addEventListener("input", showForm);
  byId("order").addEventListener("submit", (event) => {
    event.preventDefault();
    submit(changed);
  });
  byId("order-done").addEventListener("click", () => {
    pinned = null;
    changed();
  });
}
